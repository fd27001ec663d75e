//! The parts of a file that are at hand, and the requests that would add more.

use std::ops::Range;

use bytes::Bytes;

use crate::Damage;

/// The first guess at how many bytes at the end of a local file hold its footer.
pub const LOCAL_TAIL: u64 = 8 << 10;
/// The first guess at how many bytes at the end of a remote file hold its footer.
pub const REMOTE_TAIL: u64 = 64 << 10;
/// Ranges with no more than this many bytes between them are fetched as one.
const WIDEST_LOCAL_GAP: u64 = 512;
const WIDEST_REMOTE_GAP: u64 = 16 << 10;
/// For a range of this many bytes, reading some of a local file's tail again costs far less than joining the two.
const LONG_RANGE: u64 = 1 << 20;

/// The bytes of one file that have been fetched.
#[derive(Clone)]
pub struct Fetched {
    file_size: u64,
    /// Each has its offset. They rise and do not overlap.
    pieces: Vec<(u64, Bytes)>,
}

impl Fetched {
    /// No bytes yet of a file of this size.
    pub fn new(file_size: u64) -> Fetched {
        Fetched { file_size, pieces: Vec::new() }
    }

    /// The size of the whole file.
    pub fn file_size(&self) -> u64 {
        self.file_size
    }

    /// Adds bytes that start at `offset`, apart from those that are here already or lie beyond the file.
    pub fn insert(&mut self, offset: u64, bytes: Bytes) {
        let end = offset.saturating_add(bytes.len() as u64).min(self.file_size);
        for gap in self.lacks(offset..end) {
            let piece = bytes.slice((gap.start - offset) as usize..(gap.end - offset) as usize);
            self.pieces.insert(self.starting_by(gap.start), (gap.start, piece));
        }
    }

    /// The requests that add `ranges`, which may come in any order. They rise, join ranges that are near each
    /// other, and ask for no byte that is here, apart from a few of a local file's tail.
    pub fn plan_requests(
        &mut self,
        ranges: &[Range<u64>],
        is_remote: bool,
    ) -> Result<Vec<Range<u64>>, Damage> {
        if !ranges.iter().all(|range| range.start <= range.end && range.end <= self.file_size) {
            return Err(Damage::new("the metadata points outside the file"));
        }
        if !is_remote {
            self.shorten_tail(ranges);
        }
        let mut requests: Vec<_> =
            ranges.iter().flat_map(|range| self.lacks(range.clone())).collect();
        requests.sort_unstable_by_key(|range| range.start);
        let widest_gap = if is_remote { WIDEST_REMOTE_GAP } else { WIDEST_LOCAL_GAP };
        requests.dedup_by(|next, kept| {
            let is_near = next.start <= kept.end.saturating_add(widest_gap)
                && self.starting_by(next.start) == self.starting_by(kept.start);
            if is_near {
                kept.end = kept.end.max(next.end);
            }
            is_near
        });
        Ok(requests)
    }

    /// How many pieces start at `offset` or before.
    fn starting_by(&self, offset: u64) -> usize {
        self.pieces.partition_point(|(start, _)| *start <= offset)
    }

    /// Drops the start of the file's tail if a long range ends there, so that the range is read in one piece.
    fn shorten_tail(&mut self, ranges: &[Range<u64>]) {
        let Some((start, last)) = self.pieces.last_mut() else { return };
        if *start + last.len() as u64 != self.file_size {
            return;
        }
        let near = *start + 1..=*start + LOCAL_TAIL.min(last.len() as u64);
        let long = ranges.iter().filter(|range| range.start + LONG_RANGE <= *start);
        if let Some(end) = long.map(|range| range.end).filter(|end| near.contains(end)).max() {
            (*last, *start) = (last.slice((end - *start) as usize..), end);
        }
    }

    /// The parts of `range` that no piece has.
    fn lacks(&self, mut range: Range<u64>) -> Vec<Range<u64>> {
        let mut gaps = Vec::new();
        let pieces = self.pieces.iter().skip(self.starting_by(range.start).saturating_sub(1));
        for (start, bytes) in pieces.take_while(|(start, _)| *start < range.end) {
            gaps.push(range.start..*start);
            range.start = range.start.max(start + bytes.len() as u64);
        }
        gaps.push(range);
        gaps.retain(|gap| !gap.is_empty());
        gaps
    }

    /// The bytes from `start` to the end of its piece, or none if no piece has it.
    pub fn rest(&self, start: u64) -> Bytes {
        let piece = self.pieces[..self.starting_by(start)].last();
        piece.map_or_else(Bytes::new, |(offset, bytes)| {
            bytes.slice((start - offset).min(bytes.len() as u64) as usize..)
        })
    }

    /// The piece that ends with the file, or no bytes if there is none.
    pub fn tail(&self) -> Bytes {
        let ends_file =
            |(start, bytes): &&(u64, Bytes)| start + bytes.len() as u64 == self.file_size;
        self.pieces.last().filter(ends_file).map(|(_, bytes)| bytes.clone()).unwrap_or_default()
    }

    /// Whether all of `range` is here.
    pub fn has(&self, range: Range<u64>) -> bool {
        self.lacks(range).is_empty()
    }

    /// Lets go of the pieces that end at `offset` or before.
    pub fn forget_before(&mut self, offset: u64) {
        self.pieces.retain(|(start, bytes)| start + bytes.len() as u64 > offset);
    }

    /// The bytes of a range, which are copied only if they span pieces.
    pub fn get(&self, range: Range<u64>) -> Result<Bytes, Damage> {
        let (len, first) = (range.end.saturating_sub(range.start) as usize, self.rest(range.start));
        if first.len() >= len {
            return Ok(first.slice(..len));
        }
        if !self.has(range.clone()) {
            return Err(Damage::new("a page lies outside its place in the index"));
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
fn pieces_may_overlap_and_come_in_any_order() {
    let file: Bytes = (0..100).collect();
    let mut fetched = Fetched::new(90);
    for range in [40..50, 10..20, 15..45, 80..100, 95..100] {
        fetched.insert(range.start as u64, file.slice(range));
    }
    assert_eq!(fetched.get(10..50).unwrap(), file[10..50]);
    assert_eq!(fetched.tail(), file[80..90]);
    assert_eq!(fetched.plan_requests(&[60..85, 0..30, 52..55], true).unwrap(), [0..10, 52..80]);
}

#[test]
fn a_long_range_that_ends_in_the_tail_is_one_request() {
    let size = 2 * LONG_RANGE;
    let mut fetched = Fetched::new(size);
    fetched.insert(size - LOCAL_TAIL, vec![0; LOCAL_TAIL as usize].into());
    let long = Vec::from_iter(Some(4..size - 100));
    assert_eq!(fetched.plan_requests(&long, false).unwrap(), long);
    assert!(fetched.has(size - 100..size));
}
