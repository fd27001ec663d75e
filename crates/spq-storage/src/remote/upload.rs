//! Writes to a store. An object appears only when its upload completes.

use std::collections::VecDeque;
use std::io;

use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{MultipartUpload, ObjectStoreExt};

use super::address::{Address, is_index};
use super::keys::to_key;
use super::runtime::{Pending, wait};
use crate::location::{is_replaceable, new_token, not_a_folder, part_name};
use crate::{Destination, Error, Result, Shape, display_name};

const FIRST_PART_BYTES: u64 = 8 << 20;
const BYTES_IN_FLIGHT: u64 = 32 << 20;
const DELETES_AT_ONCE: usize = 8;

/// S3 takes 10,000 parts of at most 5 GiB. They start small, to hold little memory and because some
/// stores want them all alike, and then grow in time for its largest object.
fn part_bytes(number: usize) -> u64 {
    (FIRST_PART_BYTES << (number.saturating_sub(4500) / 500)).min(5 << 30)
}

/// One object on its way. Dropped before `finish`, it is aborted.
struct Parts {
    address: Address,
    buffer: Vec<u8>,
    upload: Option<Box<dyn MultipartUpload>>,
    started: usize,
    in_flight: VecDeque<Pending<()>>,
}

impl Parts {
    fn new(address: Address) -> Parts {
        Parts { address, buffer: Vec::new(), upload: None, started: 0, in_flight: VecDeque::new() }
    }

    fn write(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            if self.buffer.len() as u64 == part_bytes(self.started) {
                self.send_part()?;
            }
            let room = part_bytes(self.started) - self.buffer.len() as u64;
            let (taken, rest) = bytes.split_at(room.min(bytes.len() as u64) as usize);
            self.buffer.extend_from_slice(taken);
            bytes = rest;
        }
        Ok(())
    }

    fn wait_until(&mut self, in_flight: usize) -> io::Result<()> {
        while self.in_flight.len() > in_flight {
            self.in_flight.pop_front().map(Pending::wait).transpose()?;
        }
        Ok(())
    }

    fn send_part(&mut self) -> io::Result<()> {
        self.wait_until((BYTES_IN_FLIGHT / part_bytes(self.started)).saturating_sub(1) as usize)?;
        let Address { store, key, .. } = self.address.clone();
        let upload = match &mut self.upload {
            Some(upload) => upload,
            none => none.insert(wait(async move { store.put_multipart(&key).await })?),
        };
        self.in_flight
            .push_back(Pending::start(upload.put_part(std::mem::take(&mut self.buffer).into()))?);
        self.started += 1;
        Ok(())
    }

    fn finish(mut self) -> io::Result<()> {
        if self.upload.is_some() {
            self.send_part()?;
            self.wait_until(0)?;
        }
        let (Address { store, key, .. }, upload) = (self.address.clone(), self.upload.take());
        let only_part = std::mem::take(&mut self.buffer);
        wait(async move {
            let Some(mut upload) = upload else {
                return store.put(&key, only_part.into()).await.map(drop);
            };
            let completed = upload.complete().await.map(drop);
            if completed.is_err() {
                let _ = upload.abort().await;
            }
            completed
        })
    }
}

impl Drop for Parts {
    fn drop(&mut self) {
        if let Some(mut upload) = self.upload.take() {
            let _ = wait(async move { upload.abort().await });
        }
    }
}

pub(crate) struct Upload {
    url: String,
    address: Address,
    /// For a folder: what sets this writer's files apart from others', and the first one's number.
    token: Option<String>,
    first: usize,
    parts: Option<Parts>,
    /// Complete files of a folder that is not, to be deleted if it never is.
    uncommitted: Vec<Path>,
    replaced: Vec<Path>,
}

fn writable(url: &str) -> Result<Address> {
    let address = Some(Address::parse(url)?).filter(|address| address.bucket.is_some());
    address.ok_or_else(|| {
        Error::argument("only s3://, gs:// and az:// can be written to").in_file(display_name(url))
    })
}

pub(crate) fn exists(url: &str) -> Result<bool> {
    Ok(size_at(url)?.is_some())
}

fn size_at(url: &str) -> Result<Option<u64>> {
    let Address { store, key, .. } = writable(url)?;
    if key.is_root() {
        return Ok(None);
    }
    match wait(async move { store.head(&key).await }) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        found => {
            found.map(|object| Some(object.size)).map_err(|error| Error::from(error).in_file(url))
        }
    }
}

pub(crate) fn remove(url: &str) -> Result<()> {
    let Address { store, key, .. } = writable(url)?;
    // Asking first lets those write who may not delete.
    if exists(url)? {
        wait(async move { store.delete(&key).await })?;
    }
    Ok(())
}

/// The store copies it, and then the original is deleted.
pub(crate) fn rename(from: &str, to: &str) -> Result<()> {
    let (Address { store, key, .. }, new) = (writable(from)?, writable(to)?.key);
    wait(async move { store.rename(&key, &new).await })
        .map_err(|error| Error::from(error).in_file(from))
}

impl Upload {
    pub(crate) fn create(url: &str, shape: Shape, overwrite: bool) -> Result<Upload> {
        let address = writable(url)?;
        let failed = |error: io::Error| Error::from(error).in_file(url);
        // An object of a folder's name would hide the folder, unless it is empty and so only marks it.
        let is_hidden = shape != Shape::File && size_at(url)?.is_some_and(|size| size > 0);
        let mut existing = match shape {
            Shape::Addition { .. } if is_hidden => return Err(failed(not_a_folder())),
            Shape::Folder => {
                let listed = address.list(&address.key).map_err(failed)?.into_iter();
                listed.filter(|object| !is_index(object)).map(|object| object.location).collect()
            }
            Shape::File if !overwrite && exists(url)? => return Err(Error::already_exists(url)),
            _ => Vec::new(),
        };
        if !overwrite && (is_hidden || !existing.is_empty()) {
            return Err(Error::already_exists(url));
        }
        let is_part = |key: &Path| {
            key.parts().count() == address.key.parts().count() + 1
                && key.filename().is_some_and(is_replaceable)
        };
        if let Some(other) = existing.iter().find(|key| !is_part(key)) {
            return Err(failed(io::Error::other(format!(
                "the folder holds {}, which is no part of a dataset, so it is not replaced",
                to_key(other)
            ))));
        }
        existing.extend(is_hidden.then(|| address.key.clone()));
        Ok(Upload {
            url: url.to_owned(),
            address,
            token: (shape != Shape::File).then(new_token),
            first: if let Shape::Addition { first } = shape { first } else { 0 },
            parts: None,
            uncommitted: Vec::new(),
            replaced: existing,
        })
    }

    fn key(&self) -> Path {
        let part = |token: &String| {
            self.address
                .key
                .clone()
                .join(part_name(self.first + self.uncommitted.len(), Some(token)))
        };
        self.token.as_ref().map_or_else(|| self.address.key.clone(), part)
    }

    fn named<T>(&self, result: io::Result<T>) -> Result<T> {
        result.map_err(|error| Error::from(error).in_file(&self.url))
    }

    fn delete(&self, keys: Vec<Path>) -> io::Result<()> {
        let store = self.address.store.clone();
        let delete = move |key: Path| {
            let store = store.clone();
            async move { store.delete(&key).await }
        };
        wait(
            futures::stream::iter(keys).map(delete).buffer_unordered(DELETES_AT_ONCE).try_collect(),
        )
    }
}

impl Destination for Upload {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let address = Address { key: self.key(), ..self.address.clone() };
        let written = self.parts.get_or_insert_with(|| Parts::new(address)).write(bytes);
        self.named(written)
    }

    fn end_file(&mut self) -> Result<()> {
        let Some(parts) = self.parts.take() else { return Ok(()) };
        self.named(parts.finish())?;
        self.uncommitted.push(self.key());
        Ok(())
    }

    fn commit(&mut self) -> Result<()> {
        self.end_file()?;
        self.uncommitted.clear();
        self.named(self.delete(self.replaced.clone()))
    }
}

impl Drop for Upload {
    /// Tidies up as far as the store lets it; there is nobody left to tell if it does not.
    fn drop(&mut self) {
        if self.token.is_some() {
            let _ = self.delete(self.uncommitted.clone());
        }
    }
}

#[test]
fn ten_thousand_parts_hold_the_largest_object() {
    assert!((0..10_000).map(part_bytes).sum::<u64>() >= 5 << 40);
    assert!((0..10_000).map(part_bytes).all(|bytes| (5 << 20..=5 << 30).contains(&bytes)));
}
