use std::io::{self, Write};
use std::ops::Range;
use std::sync::OnceLock;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{GetOptions, GetRange, ObjectMeta, ObjectStoreExt};

use super::{Address, REPLACED, wait, without_query};
use crate::location::{GLOB, is_data_file, is_glob, nothing_at};
use crate::{Error, LocalFile, REMOTE_TAIL, Result, Source};

const RANGES_AT_ONCE: usize = 32;

/// What the first request settled.
enum Opened {
    /// Later requests must meet the same object.
    Ranged(ObjectMeta, Bytes),
    /// The server ignores ranges, so the whole file was fetched once.
    Downloaded(LocalFile),
}

struct Object {
    name: String,
    address: Address,
    opened: OnceLock<Opened>,
}

impl Object {
    fn new(name: String, address: Address) -> Object {
        Object { name, address, opened: OnceLock::new() }
    }

    fn open(&self, tail_len: u64) -> io::Result<&Opened> {
        if let Some(opened) = self.opened.get() {
            return Ok(opened);
        }
        let Address { store, key, .. } = self.address.clone();
        let ranged = wait(async move {
            let response = store
                .get_opts(&key, GetOptions::new().with_range(Some(GetRange::Suffix(tail_len))))
                .await?;
            Ok(Opened::Ranged(response.meta.clone(), response.bytes().await?))
        });
        // Some servers refuse a range that is longer than the file, and that has no error type of its own.
        let is_about_ranges = |error: &io::Error| {
            error.kind() == io::ErrorKind::Unsupported || error.to_string().contains("416")
        };
        let opened = ranged
            .or_else(|error| if is_about_ranges(&error) { self.download() } else { Err(error) })?;
        Ok(self.opened.get_or_init(|| opened))
    }

    fn download(&self) -> io::Result<Opened> {
        let (Address { store, key, .. }, mut file) = (self.address.clone(), tempfile::tempfile()?);
        wait(async move {
            let mut body = store.get(&key).await?.into_stream();
            while let Some(bytes) = body.try_next().await? {
                if let Err(error) = file.write_all(&bytes) {
                    return Ok(Err(error));
                }
            }
            Ok(Ok(Opened::Downloaded(file.into())))
        })?
    }
}

impl Source for Object {
    fn name(&self) -> &str {
        &self.name
    }

    fn read_tail(&self, len: u64) -> io::Result<(u64, Bytes)> {
        match self.open(len)? {
            Opened::Ranged(meta, tail) => Ok((meta.size, tail.clone())),

            Opened::Downloaded(file) => file.read_tail(len),
        }
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        let first = match self.open(1)? {
            Opened::Ranged(meta, _) => meta.clone(),
            Opened::Downloaded(file) => return file.read_ranges(ranges),
        };
        let Address { store, key, .. } = self.address.clone();
        let fetch = move |range: Range<u64>| {
            let (store, key, first) = (store.clone(), key.clone(), first.clone());
            async move {
                // If-Match takes no weak tag, and some servers ignore it, so the answer is compared too.
                let strong = first.e_tag.clone().filter(|tag| !tag.starts_with("W/"));
                let response = store
                    .get_opts(&key, GetOptions::new().with_range(Some(range)).with_if_match(strong))
                    .await?;
                if (&response.meta.e_tag, response.meta.size) != (&first.e_tag, first.size) {
                    return Err(object_store::Error::Precondition {
                        path: key.to_string(),
                        source: REPLACED.into(),
                    });
                }
                response.bytes().await
            }
        };
        wait(
            futures::stream::iter(ranges.to_vec())
                .map(fetch)
                .buffered(RANGES_AT_ONCE)
                .try_collect(),
        )
    }

    fn is_remote(&self) -> bool {
        true
    }
}

/// The object that `url` names, or else those that it names as a folder or a glob.
pub(crate) fn sources(url: &str) -> Result<Vec<Box<dyn Source>>> {
    let (address, name) = (Address::parse(url)?, without_query(url));
    let (key, failed) = (address.key.as_ref(), |error: io::Error| Error::from(error).in_file(name));
    let whole = Object::new(name.to_owned(), address.clone());
    let Some(bucket) = &address.bucket else { return Ok(vec![Box::new(whole)]) };
    if !key.is_empty() && !url.ends_with('/') && !is_glob(key) {
        match whole.open(REMOTE_TAIL) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            opened => return opened.map(drop).map(|()| vec![Box::new(whole) as _]).map_err(failed),
        }
    }
    let pattern = is_glob(key)
        .then(|| glob::Pattern::new(key))
        .transpose()
        .map_err(|error| Error::argument(error).in_file(name))?;
    let prefix: Path = address.key.parts().take_while(|part| !is_glob(part.as_ref())).collect();
    let mut keys = address.list(&prefix).map_err(failed)?;
    keys.retain(|key| match &pattern {
        Some(pattern) => pattern.matches_with(key.as_ref(), GLOB),
        None => key.filename().is_some_and(is_data_file),
    });
    let object = |key: Path| {
        Box::new(Object::new(format!("{bucket}/{key}"), Address { key, ..address.clone() })) as _
    };
    if keys.is_empty() { Err(nothing_at(name)) } else { Ok(keys.into_iter().map(object).collect()) }
}
