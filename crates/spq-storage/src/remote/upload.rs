//! Writes to S3. An object appears only when its upload completes.

use std::hash::{BuildHasher, RandomState};
use std::io;

use object_store::ObjectStoreExt;
use object_store::buffered::BufWriter;
use object_store::path::Path;
use tokio::io::AsyncWriteExt;

use super::{Address, wait};
use crate::location::is_replaceable;
use crate::{Destination, Error, Result};

const PART_BYTES: usize = 8 << 20;
const PARTS_AT_ONCE: usize = 4;

pub(crate) struct Upload {
    url: String,
    address: Address,
    /// For a folder: what sets this writer's files apart from those that they replace.
    token: Option<String>,
    writer: Option<BufWriter>,
    /// Complete files of a folder that is not, to be deleted if it never is.
    uncommitted: Vec<Path>,
    replaced: Vec<Path>,
}

impl Upload {
    pub(crate) fn create(url: &str, as_folder: bool, overwrite: bool) -> Result<Upload> {
        let address = Address::parse(url)?;
        if address.bucket.is_none() {
            return Err(
                Error::argument("only s3:// can be written to").in_file(super::without_query(url))
            );
        }
        let failed = |error: io::Error| Error::from(error).in_file(url);
        let (store, key) = (address.store.clone(), address.key.clone());
        let existing = match as_folder {
            true => address.list(&key).map_err(failed)?,
            false if overwrite => Vec::new(),
            false => match wait(async move { store.head(&key).await }) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
                found => vec![found.map_err(failed)?.location],
            },
        };
        if !overwrite && !existing.is_empty() {
            return Err(Error::already_exists(url));
        }
        let is_part = |key: &Path| {
            key.parts().count() == address.key.parts().count() + 1
                && key.filename().is_some_and(is_replaceable)
        };
        if let Some(other) = existing.iter().find(|key| !is_part(key)) {
            return Err(failed(io::Error::other(format!(
                "the folder holds {other}, which is no part of a dataset, so it is not replaced"
            ))));
        }
        let token = as_folder.then(|| format!("{:08x}", RandomState::new().hash_one(url) as u32));
        Ok(Upload {
            url: url.to_owned(),
            address,
            token,
            writer: None,
            uncommitted: Vec::new(),
            replaced: existing,
        })
    }

    fn key(&self) -> Path {
        let part = |token| {
            self.address
                .key
                .clone()
                .join(format!("part-{:05}-{token}.parquet", self.uncommitted.len()))
        };
        self.token.as_ref().map_or_else(|| self.address.key.clone(), part)
    }

    fn named<T>(&self, result: io::Result<T>) -> Result<T> {
        result.map_err(|error| Error::from(error).in_file(&self.url))
    }

    fn delete(&self, keys: Vec<Path>) -> io::Result<()> {
        let store = self.address.store.clone();
        wait(async move {
            futures::future::try_join_all(keys.iter().map(|key| store.delete(key))).await.map(drop)
        })
    }
}

impl Destination for Upload {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let (store, key) = (self.address.store.clone(), self.key());
        let mut writer = self.writer.take().unwrap_or_else(|| {
            BufWriter::with_capacity(store, key, PART_BYTES).with_max_concurrency(PARTS_AT_ONCE)
        });
        let bytes = bytes::Bytes::copy_from_slice(bytes);
        let written = wait(async move {
            match writer.put(bytes).await {
                Ok(()) => Ok(writer),
                Err(error) => writer.abort().await.and(Err(error)),
            }
        });
        self.writer = Some(self.named(written)?);
        Ok(())
    }

    fn end_file(&mut self) -> Result<()> {
        let Some(mut writer) = self.writer.take() else { return Ok(()) };
        self.named(wait(async move { Ok(writer.shutdown().await) }).flatten())?;
        self.uncommitted.push(self.key());
        Ok(())
    }

    fn commit(&mut self) -> Result<()> {
        self.uncommitted.clear();
        self.named(self.delete(self.replaced.clone()))
    }
}

impl Drop for Upload {
    /// Tidies up as far as the store lets it; there is nobody left to tell if it does not.
    fn drop(&mut self) {
        if let Some(mut writer) = self.writer.take() {
            let _ = wait(async move { writer.abort().await });
        }
        if self.token.is_some() {
            let _ = self.delete(self.uncommitted.clone());
        }
    }
}
