//! Writes to a store. An object appears only when its upload completes.

use std::collections::VecDeque;
use std::io;

use object_store::{MultipartUpload, ObjectStoreExt};

use super::address::Address;
use super::client::EXCLUSIVE;
use super::runtime::{Pending, wait};
use crate::{Destination, Error, Result};

const FIRST_PART_BYTES: u64 = 8 << 20;
const BYTES_IN_FLIGHT: u64 = 32 << 20;

/// S3 takes 10,000 parts of at most 5 GiB. They start small, to hold little memory and because some
/// stores want them all alike, and then grow in time for its largest object.
fn part_bytes(number: usize) -> u64 {
    (FIRST_PART_BYTES << (number.saturating_sub(4500) / 500)).min(5 << 30)
}

/// One object on its way. Dropped before its commit, it is aborted.
pub(crate) struct Upload {
    address: Address,
    /// What errors call it.
    name: String,
    overwrite: bool,
    buffer: Vec<u8>,
    upload: Option<Box<dyn MultipartUpload>>,
    started: usize,
    in_flight: VecDeque<Pending<()>>,
}

impl Upload {
    pub(crate) fn create(url: &str, overwrite: bool) -> Result<Upload> {
        let upload = Upload::new(Address::writable(url)?, url.to_owned(), overwrite);
        if !overwrite {
            upload.named(upload.address.check_absent())?;
        }
        Ok(upload)
    }

    pub(super) fn new(address: Address, name: String, overwrite: bool) -> Upload {
        let (buffer, in_flight) = Default::default();
        Upload { address, name, overwrite, buffer, upload: None, started: 0, in_flight }
    }

    fn named<T>(&self, result: io::Result<T>) -> Result<T> {
        result.map_err(|error| Error::from(error).in_file(&self.name))
    }

    fn add(&mut self, mut bytes: &[u8]) -> io::Result<()> {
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

    fn finish(&mut self) -> io::Result<()> {
        if self.upload.is_some() {
            self.send_part()?;
            self.wait_until(0)?;
            if !self.overwrite {
                self.address.check_absent()?;
            }
        }
        let Some(mut upload) = self.upload.take() else {
            return self.address.put(std::mem::take(&mut self.buffer), self.overwrite);
        };
        let exclusive = !self.overwrite;
        wait(async move {
            let completed = match EXCLUSIVE.scope(exclusive, upload.complete()).await {
                Err(object_store::Error::Precondition { path, source }) => {
                    Err(object_store::Error::AlreadyExists { path, source })
                }
                completed => completed.map(drop),
            };
            if completed.is_err() {
                let _ = upload.abort().await;
            }
            completed
        })
    }
}

impl Destination for Upload {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let added = self.add(bytes);
        self.named(added)
    }

    fn commit(&mut self) -> Result<()> {
        let finished = self.finish();
        self.named(finished)
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if let Some(mut upload) = self.upload.take() {
            let _ = wait(async move { upload.abort().await });
        }
    }
}

pub(crate) fn exists(url: &str) -> Result<bool> {
    let object = Address::writable(url)?.head();
    Ok(object.map_err(|error| Error::from(error).in_file(url))?.is_some())
}

pub(crate) fn remove(url: &str) -> Result<()> {
    let Address { store, key, .. } = Address::writable(url)?;
    // Asking first lets those write who may not delete.
    if exists(url)? {
        wait(async move { store.delete(&key).await })?;
    }
    Ok(())
}

#[test]
fn ten_thousand_parts_hold_the_largest_object() {
    assert!((0..10_000).map(part_bytes).sum::<u64>() >= 5 << 40);
    assert!((0..10_000).map(part_bytes).all(|bytes| (5 << 20..=5 << 30).contains(&bytes)));
}
