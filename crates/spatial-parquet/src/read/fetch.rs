//! Merges planned ranges, fetches them and counts what that took.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::{Buf, Bytes};
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};
use spq_storage::{REMOTE_TAIL, Source};

use crate::error::require;
use crate::{Error, Result};

/// What a scan has read so far. Bytes and requests include those of opening the file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReadStats {
    /// Pages of the primary geometry that were decoded.
    pub pages_read: u64,
    /// Pages of the primary geometry that there are.
    pub pages_total: u64,
    /// Bytes fetched, of all columns and indexes.
    pub bytes_read: u64,
    /// Byte ranges fetched.
    pub requests: u64,
}

#[derive(Default)]
pub(super) struct Counters {
    pub pages: AtomicU64,
    pub bytes: AtomicU64,
    pub requests: AtomicU64,
}

/// A source, and the end of its file, which opening it has fetched.
pub(super) struct Fetcher {
    pub source: Box<dyn Source>,
    pub size: u64,
    tail: Bytes,
    pub opening: Counters,
    /// Reads come from a copy, and `opening` has counted all of it.
    is_downloaded: bool,
}

impl Fetcher {
    pub(super) fn open(source: Box<dyn Source>) -> Result<Fetcher> {
        let guess = if source.is_remote() { REMOTE_TAIL } else { 8 << 10 };
        let (size, tail) =
            source.read_tail(guess).map_err(|error| Error::from(error).in_file(source.name()))?;
        let (requests, bytes) = source
            .opening()
            .map_or((1, tail.len() as u64), |opening| (opening.requests, opening.bytes));
        let opening =
            Counters { bytes: bytes.into(), requests: requests.into(), ..Counters::default() };
        let is_downloaded = source.opening().is_some_and(|opening| opening.is_download);
        let tail = tail.slice(tail.len().saturating_sub(size as usize)..);
        Ok(Fetcher { source, size, tail, opening, is_downloaded })
    }

    fn tail_start(&self) -> u64 {
        self.size - self.tail.len() as u64
    }

    /// The file from `start` on. If that takes a request, it asks for `margin` bytes more.
    pub(super) fn tail_from(&mut self, start: u64, margin: u64) -> Result<Bytes> {
        if start < self.tail_start() {
            let missing = start.saturating_sub(margin)..self.tail_start();
            let fetched = self.fetch(vec![missing.clone()], &self.opening)?.get(missing)?;
            self.tail = [fetched, self.tail.clone()].concat().into();
        }
        Ok(self.tail.slice((start - self.tail_start()) as usize..))
    }

    pub(super) fn fetch(
        &self,
        mut ranges: Vec<Range<u64>>,
        counters: &Counters,
    ) -> Result<Fetched> {
        require(
            ranges.iter().all(|range| range.start <= range.end && range.end <= self.size),
            "the metadata points outside the file",
        )?;
        ranges.retain(|range| !range.is_empty() && range.start < self.tail_start());
        ranges.sort_unstable_by_key(|range| range.start);
        let widest_gap = if self.source.is_remote() { 16 << 10 } else { 512 };
        ranges.dedup_by(|next, kept| {
            let is_near = next.start <= kept.end + widest_gap;
            if is_near {
                kept.end = kept.end.max(next.end);
            }
            is_near
        });
        let mut pieces = Vec::new();
        if !ranges.is_empty() {
            let bytes = self.source.read_ranges(&ranges)?;
            if !self.is_downloaded {
                counters.requests.fetch_add(ranges.len() as u64, Relaxed);
                counters
                    .bytes
                    .fetch_add(bytes.iter().map(|piece| piece.len() as u64).sum(), Relaxed);
            }
            pieces.extend(ranges.iter().map(|range| range.start).zip(bytes));
        }
        pieces.push((self.tail_start(), self.tail.clone()));
        Ok(Fetched(pieces))
    }
}

/// Pieces of a file, by rising offset.
pub(super) struct Fetched(Vec<(u64, Bytes)>);

impl Fetched {
    /// From `start` to the end of its piece.
    fn rest(&self, start: u64) -> Option<Bytes> {
        let (offset, bytes) =
            self.0[..self.0.partition_point(|(offset, _)| *offset <= start)].last()?;
        let skip = usize::try_from(start - offset).ok().filter(|&skip| skip <= bytes.len())?;
        Some(bytes.slice(skip..))
    }

    pub(super) fn get(&self, range: Range<u64>) -> Result<Bytes> {
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        let len = (range.end - range.start) as usize;
        let rest = self.rest(range.start).filter(|rest| rest.len() >= len);
        rest.map(|rest| rest.slice(..len))
            .ok_or_else(|| Error::damaged("a page lies outside its place in the index"))
    }
}

impl Length for Fetched {
    fn len(&self) -> u64 {
        self.0.last().map_or(0, |(offset, bytes)| offset + bytes.len() as u64)
    }
}

impl ChunkReader for Fetched {
    type T = bytes::buf::Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(self.rest(start).unwrap_or_default().reader())
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        self.get(start..start.saturating_add(length as u64))
            .map_err(|error| ParquetError::General(error.cause().to_owned()))
    }
}
