//! Merges planned ranges, fetches them and counts what that took.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;

use crate::{Error, Result, Source};

const LOCAL_TAIL: u64 = 8 << 10;
/// For a range this long, reading some of a local file's tail again costs far less than joining the two.
const LONG_RANGE: u64 = 1 << 20;

/// What a scan has read so far. Bytes and requests include those of opening the file. In
/// GeoParquet a row group counts as a page, and other formats have none.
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

/// The sum of two.
pub fn add_stats(mut a: ReadStats, b: ReadStats) -> ReadStats {
    a.pages_read += b.pages_read;
    a.pages_total = a.pages_total.saturating_add(b.pages_total);
    a.bytes_read += b.bytes_read;
    a.requests += b.requests;
    a
}

/// What several threads have read.
#[derive(Debug, Default)]
pub struct Counters {
    /// Pages decoded.
    pub pages: AtomicU64,
    /// Bytes fetched.
    pub bytes: AtomicU64,
    /// Ranges fetched.
    pub requests: AtomicU64,
}

impl Counters {
    /// Adds the counts so far to `stats`.
    pub fn add_to(&self, stats: &mut ReadStats) {
        stats.pages_read += self.pages.load(Relaxed);
        stats.bytes_read += self.bytes.load(Relaxed);
        stats.requests += self.requests.load(Relaxed);
    }
}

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

    /// The file from `start` on. If that takes a request, it asks for `margin` bytes more.
    pub fn tail_from(&self, start: u64, margin: u64) -> Result<Bytes> {
        let mut tail = self.tail();
        if start < self.size - tail.len() as u64 {
            tail = self.get(start.saturating_sub(margin)..self.size, &self.opening)?;
            *self.tail.lock().unwrap_or_else(PoisonError::into_inner) = tail.clone();
        }
        Ok(tail.slice(tail.len() - (self.size - start) as usize..))
    }

    /// One range.
    pub fn get(&self, range: Range<u64>, counters: &Counters) -> Result<Bytes> {
        self.fetch(vec![range.clone()], counters)?.get(range)
    }

    /// Fetches ranges in any order, near ones together.
    pub fn fetch(&self, ranges: Vec<Range<u64>>, counters: &Counters) -> Result<Fetched> {
        self.fetch_more(self.nothing(), ranges, counters)
    }

    pub(crate) fn read(&self, ranges: &[Range<u64>], counters: &Counters) -> Result<Vec<Bytes>> {
        let bytes = self.source.read_ranges(ranges)?;
        if !self.is_downloaded {
            counters.requests.fetch_add(ranges.len() as u64, Relaxed);
            counters.bytes.fetch_add(bytes.iter().map(|piece| piece.len() as u64).sum(), Relaxed);
        }
        Ok(bytes)
    }

    /// What is at hand with no request.
    pub fn nothing(&self) -> Fetched {
        let tail = self.tail();
        Fetched(vec![(self.size - tail.len() as u64, tail)])
    }

    /// Adds ranges to what is `held`, and fetches no byte of that again, but for a few of a local file.
    pub fn fetch_more(
        &self,
        mut held: Fetched,
        mut ranges: Vec<Range<u64>>,
        counters: &Counters,
    ) -> Result<Fetched> {
        if !ranges.iter().all(|range| range.start <= range.end && range.end <= self.size) {
            return Err(Error::damaged("the metadata points outside the file"));
        }
        if !self.is_remote() {
            held.give_way_to(&ranges);
        }
        ranges = ranges.into_iter().flat_map(|range| held.lacks(range)).collect();
        ranges.sort_unstable_by_key(|range| range.start);
        let widest_gap = if self.is_remote() { 16 << 10 } else { 512 };
        ranges.dedup_by(|next, kept| {
            let is_near = next.start <= kept.end + widest_gap
                && held.starting_by(next.start) == held.starting_by(kept.start);
            if is_near {
                kept.end = kept.end.max(next.end);
            }
            is_near
        });
        if !ranges.is_empty() {
            let bytes = self.read(&ranges, counters)?;
            held.0.extend(ranges.iter().map(|range| range.start).zip(bytes));
            held.0.sort_by_key(|(offset, _)| *offset);
        }
        Ok(held)
    }
}

/// Pieces of a file that do not overlap, by rising offset.
#[derive(Clone)]
pub struct Fetched(Vec<(u64, Bytes)>);

impl Fetched {
    /// How many pieces start at `offset` or before.
    fn starting_by(&self, offset: u64) -> usize {
        self.0.partition_point(|(start, _)| *start <= offset)
    }

    /// Lets go of the start of the last piece if a long range ends there, so that the range comes whole.
    fn give_way_to(&mut self, ranges: &[Range<u64>]) {
        let Some((start, last)) = self.0.last_mut() else { return };
        let near = *start + 1..=*start + LOCAL_TAIL.min(last.len() as u64);
        let long = ranges.iter().filter(|range| range.start + LONG_RANGE <= *start);
        if let Some(end) = long.map(|range| range.end).filter(|end| near.contains(end)).max() {
            (*last, *start) = (last.slice((end - *start) as usize..), end);
        }
    }

    /// The parts of `range` that no piece has.
    pub fn lacks(&self, mut range: Range<u64>) -> Vec<Range<u64>> {
        let mut gaps = Vec::new();
        let pieces = self.0.iter().skip(self.starting_by(range.start).saturating_sub(1));
        for (start, bytes) in pieces.take_while(|(start, _)| *start < range.end) {
            gaps.push(range.start..*start);
            range.start = range.start.max(start + bytes.len() as u64);
        }
        gaps.push(range);
        gaps.retain(|gap| !gap.is_empty());
        gaps
    }

    /// From `start` to the end of its piece, which is nothing if no piece has it.
    pub fn rest(&self, start: u64) -> Bytes {
        let piece = self.0[..self.starting_by(start)].last();
        piece.map_or_else(Bytes::new, |(offset, bytes)| {
            bytes.slice((start - offset).min(bytes.len() as u64) as usize..)
        })
    }

    /// Lets go of the pieces that end at `offset` or before.
    pub fn forget_before(&mut self, offset: u64) {
        self.0.retain(|(start, bytes)| start + bytes.len() as u64 > offset);
    }

    /// A range, which is copied only if it spans pieces.
    pub fn get(&self, range: Range<u64>) -> Result<Bytes> {
        let (len, first) = (range.end.saturating_sub(range.start) as usize, self.rest(range.start));
        if first.len() >= len {
            return Ok(first.slice(..len));
        }
        if !self.lacks(range.clone()).is_empty() {
            return Err(Error::damaged("a page lies outside its place in the index"));
        }
        let mut joined = Vec::with_capacity(len);
        while joined.len() < len {
            let next = self.rest(range.start + joined.len() as u64);
            joined.extend_from_slice(&next[..next.len().min(len - joined.len())]);
        }
        Ok(joined.into())
    }
}

#[test]
fn no_byte_is_fetched_twice() {
    let file: Bytes = (0..50_000u32).map(|at| (at % 251) as u8).collect();
    let fetcher = Fetcher::open(Arc::new(crate::Memory(file.clone())), 0).unwrap();
    let counters = Counters::default();
    let held = fetcher.fetch(vec![100..200, 300..400], &counters).unwrap();
    let held = fetcher.fetch_more(held, vec![0..150, 450..500, 41_000..43_000], &counters).unwrap();
    assert_eq!(counters.bytes.into_inner(), 400 + 50 + (50_000 - LOCAL_TAIL - 41_000));
    assert_eq!(held.get(0..400).unwrap(), file[..400]);
    assert_eq!(held.get(41_000..43_000).unwrap(), file[41_000..43_000]);
    assert!(held.get(0..500).is_err());
}

#[test]
fn a_long_range_that_ends_in_the_tail_is_one_piece() {
    let file: Bytes = (0..2 * LONG_RANGE).map(|at| (at % 251) as u8).collect();
    let fetcher = Fetcher::open(Arc::new(crate::Memory(file.clone())), 0).unwrap();
    let (end, size) = (file.len() - 100, file.len() as u64);
    let held = fetcher.fetch(vec![4..end as u64; 1], &Counters::default()).unwrap();
    assert_eq!(held.rest(4), file[4..end]);
    assert_eq!(held.get(size - 200..size).unwrap(), file[end - 100..]);
}
