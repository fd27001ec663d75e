//! Fetches the ranges that decoders ask for, and counts what that took.

use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use spq_ranges::{Counters, Fetched, LOCAL_TAIL, Step};

use crate::{Error, Result, Source};

/// A source, and the end of its file, which opening it has fetched.
pub struct Fetcher {
    source: Arc<dyn Source>,
    /// The file's size.
    pub size: u64,
    tail: Mutex<Bytes>,
    /// What opening the file has taken.
    pub opening: Arc<Counters>,
    /// Reads come from a copy, and `opening` has counted all of it.
    is_downloaded: bool,
}

impl Fetcher {
    /// Fetches the file's end: `remote_tail` bytes of it, if it is far away.
    pub fn open(source: Arc<dyn Source>, remote_tail: u64) -> Result<Fetcher> {
        let guess = if source.is_remote() { remote_tail } else { LOCAL_TAIL };
        let (size, tail) =
            source.read_tail(guess).map_err(|error| Error::from(error).in_file(source.name()))?;
        let (requests, bytes) = source
            .opening()
            .map_or((1, tail.len() as u64), |opening| (opening.requests, opening.bytes));
        let opening =
            Counters { bytes: bytes.into(), requests: requests.into(), ..Counters::default() };
        let is_downloaded = source.opening().is_some_and(|opening| opening.is_download);
        let tail = tail.slice(tail.len().saturating_sub(size as usize)..).into();
        Ok(Fetcher { source, size, tail, opening: opening.into(), is_downloaded })
    }

    /// What errors call the file.
    pub fn name(&self) -> &str {
        self.source.name()
    }

    /// Whether a round trip costs more than some extra bytes.
    pub fn is_remote(&self) -> bool {
        self.source.is_remote()
    }

    /// As much of the file's end as has been fetched.
    pub fn tail(&self) -> Bytes {
        self.tail.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// The file from `start` on, which is then kept as its tail.
    pub fn tail_from(&self, start: u64) -> Result<Bytes> {
        let mut tail = self.tail();
        if start < self.size - tail.len() as u64 {
            tail = self.get(start..self.size, &self.opening)?;
            *self.tail.lock().unwrap_or_else(PoisonError::into_inner) = tail.clone();
        }
        Ok(tail.slice(tail.len() - (self.size - start) as usize..))
    }

    /// Gives a parser of the footer the bytes that it asks for, until it has a result. They count as opening the file.
    pub fn read_footer<T, E: From<Error>>(
        &self,
        mut step: impl FnMut(&Fetched) -> Result<Step<T>, E>,
    ) -> Result<T, E> {
        let mut held = self.fetched_tail();
        loop {
            held = match step(&held)? {
                Step::Ready(result) => return Ok(result),
                Step::Needs(ranges) => match &ranges[..] {
                    // The page indexes lie just before the footer, so a longer tail may save a request later.
                    [range] if range.end == self.size => {
                        self.tail_from(range.start)?;
                        self.fetched_tail()
                    }
                    ranges => self.fetch_more(held, ranges, &self.opening)?,
                },
            };
        }
    }

    /// Fetches one range.
    pub fn get(&self, range: Range<u64>, counters: &Counters) -> Result<Bytes> {
        Ok(self.fetch(std::slice::from_ref(&range), counters)?.get(range)?)
    }

    /// Fetches ranges in any order, near ones together.
    pub fn fetch(&self, ranges: &[Range<u64>], counters: &Counters) -> Result<Fetched> {
        self.fetch_more(self.fetched_tail(), ranges, counters)
    }

    pub(crate) fn read(&self, ranges: &[Range<u64>], counters: &Counters) -> Result<Vec<Bytes>> {
        let bytes = self.source.read_ranges(ranges)?;
        let lengths = bytes.iter().map(|piece| piece.len() as u64);
        if !lengths.eq(ranges.iter().map(|range| range.end - range.start)) {
            return Err(Error::io(
                io::ErrorKind::UnexpectedEof,
                "its source did not give the bytes that were asked for",
            ));
        }
        if !self.is_downloaded {
            counters.requests.fetch_add(ranges.len() as u64, Relaxed);
            counters.bytes.fetch_add(bytes.iter().map(|piece| piece.len() as u64).sum(), Relaxed);
        }
        Ok(bytes)
    }

    /// The bytes that are at hand with no request.
    pub fn fetched_tail(&self) -> Fetched {
        let (mut fetched, tail) = (Fetched::new(self.size), self.tail());
        fetched.insert(self.size - tail.len() as u64, tail);
        fetched
    }

    /// Fetches what `held` lacks of `ranges`, and adds it.
    pub fn fetch_more(
        &self,
        mut held: Fetched,
        ranges: &[Range<u64>],
        counters: &Counters,
    ) -> Result<Fetched> {
        let requests = held.plan_requests(ranges, self.is_remote())?;
        if !requests.is_empty() {
            for (range, bytes) in requests.iter().zip(self.read(&requests, counters)?) {
                held.insert(range.start, bytes);
            }
        }
        Ok(held)
    }
}

#[test]
fn no_byte_is_fetched_twice() {
    let file: Bytes = (0..50_000u32).map(|at| (at % 251) as u8).collect();
    let fetcher = Fetcher::open(Arc::new(crate::Memory(file.clone())), 0).unwrap();
    let counters = Counters::default();
    let held = fetcher.fetch(&[100..200, 300..400], &counters).unwrap();
    let held = fetcher.fetch_more(held, &[0..150, 450..500, 41_000..43_000], &counters).unwrap();
    assert_eq!(counters.bytes.into_inner(), 400 + 50 + (50_000 - LOCAL_TAIL - 41_000));
    assert_eq!(held.get(0..400).unwrap(), file[..400]);
    assert_eq!(held.get(41_000..43_000).unwrap(), file[41_000..43_000]);
    assert!(held.get(0..500).is_err());
}
