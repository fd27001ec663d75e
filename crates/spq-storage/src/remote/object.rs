//! One object, read by ranges as far as its server allows.

use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use object_store::{GetOptions, GetRange, ObjectMeta};

use super::address::Address;
use super::client::Probe;
use super::explain::REPLACED;
use super::runtime::wait;
use crate::error::gone_since_listed;
use crate::{LocalFile, Memory, Opening, Source};

const RANGES_AT_ONCE: usize = 32;

/// What a request for a range got.
enum Reply {
    /// Later requests must meet the same object.
    Range(ObjectMeta, Bytes),
    /// The server sent the whole file instead.
    Whole(Box<dyn Source>),
}

pub(super) struct Object {
    name: String,
    address: Address,
    /// What a listing said.
    size: Option<u64>,
    /// The tail, and how many requests it took.
    opened: OnceLock<(Reply, u64)>,
}

impl Object {
    pub(super) fn new(name: String, address: Address, size: Option<u64>) -> Object {
        Object { name, address, size, opened: OnceLock::new() }
    }

    /// The outer error is final. The inner one says that another kind of range might do.
    fn ask(&self, range: GetRange, most_kept: u64) -> io::Result<io::Result<Reply>> {
        let (Address { store, key, .. }, probe) =
            (self.address.clone(), Arc::new(Probe { most_kept, ..Probe::default() }));
        let is_first_byte = range == GetRange::Bounded(0..1);
        let mut options = GetOptions::new().with_range(Some(range));
        options.extensions.insert(probe.clone());
        let reply = wait(async move {
            let response = store.get_opts(&key, options).await?;
            Ok(Reply::Range(response.meta.clone(), response.bytes().await?))
        });
        if let Some(file) = probe.whole.lock().ok().and_then(|mut whole| whole.take()) {
            return Ok(Ok(Reply::Whole(Box::new(LocalFile::from(file)))));
        }
        match probe.status.load(Relaxed) {
            416 if is_first_byte => Ok(Ok(Reply::Whole(Box::new(Memory(Bytes::new()))))),
            200 | 206 | 400 | 416 | 501 => Ok(reply),
            // Azure's client refuses a suffix without asking.
            0 if reply.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::Unsupported) => {
                Ok(reply)
            }
            _ => reply.map(Ok),
        }
    }

    fn fetch_tail(&self, len: u64) -> io::Result<(Reply, u64)> {
        let tail_of = |size: u64| GetRange::Bounded(size.saturating_sub(len)..size);
        let listed = self.size.filter(|&size| size > 0);
        match self.ask(listed.map_or(GetRange::Suffix(len), tail_of), len)? {
            Ok(Reply::Range(meta, _)) if listed.is_some_and(|size| size != meta.size) => {}
            Ok(reply) => return Ok((reply, 1)),
            Err(_) => {}
        }
        // Azure, for one, counts ranges only from the start. Any range tells the size.
        match self.ask(GetRange::Bounded(0..1), u64::MAX)?? {
            Reply::Range(first, _) => match self.ask(tail_of(first.size), u64::MAX)?? {
                Reply::Range(meta, _) if meta.size != first.size => Err(io::Error::other(REPLACED)),
                reply => Ok((reply, 3)),
            },
            whole => Ok((whole, 2)),
        }
    }

    fn open(&self, tail_len: u64) -> io::Result<&Reply> {
        if self.opened.get().is_none() {
            let explain =
                |error| if self.size.is_some() { gone_since_listed(error) } else { error };
            let _ = self.opened.set(self.fetch_tail(tail_len).map_err(explain)?);
        }
        Ok(&self.opened.wait().0)
    }
}

impl Source for Object {
    fn name(&self) -> &str {
        &self.name
    }

    fn read_tail(&self, len: u64) -> io::Result<(u64, Bytes)> {
        match self.open(len)? {
            Reply::Range(meta, tail) => Ok((meta.size, tail.clone())),
            Reply::Whole(file) => file.read_tail(len),
        }
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        let first = match self.open(1)? {
            Reply::Range(meta, _) => meta.clone(),
            Reply::Whole(file) => return file.read_ranges(ranges),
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
        .map_err(gone_since_listed)
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn opening(&self) -> Option<Opening> {
        match *self.opened.get()? {
            (Reply::Range(..), 1) => None,
            (Reply::Range(_, ref tail), requests) => {
                Some(Opening { requests, bytes: tail.len() as u64 + 1, is_download: false })
            }
            (Reply::Whole(ref file), requests) => {
                Some(Opening { requests, bytes: file.read_tail(0).ok()?.0, is_download: true })
            }
        }
    }
}
