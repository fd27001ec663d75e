//! Runs, and how blocks cut them.

use std::ops::Range;

use crate::Error;

/// The most values in a block, which lets positions inside one be 16 bits.
pub(super) const MAX_BLOCK: usize = 1 << 16;

/// Checks the caller's runs and returns the number of values that they cover.
pub(super) fn total(runs: &[u32]) -> Result<usize, Error> {
    match runs {
        [0, rest @ ..] if runs.iter().zip(rest).fold(true, |rising, (a, b)| rising & (a <= b)) => {
            Ok(runs[rest.len()] as usize)
        }
        _ => Err(Error::InvalidArgument("the runs must start at 0 and never fall")),
    }
}

/// Where the block from `start` ends: with a run if it can, since a cut ring is not closed.
pub(super) fn block_end(runs: &[u32], start: usize) -> usize {
    let limit = start + MAX_BLOCK;
    let last_fit = runs[runs.partition_point(|&end| end as usize <= limit) - 1] as usize;
    let is_last = runs.last().is_some_and(|&total| total as usize == last_fit);
    if is_last || last_fit > start + MAX_BLOCK / 2 { last_fit } else { limit }
}

/// The runs of one block: cut to it, counted from its start, and without the empty ones.
#[derive(Clone, Copy)]
pub(super) struct Runs<'a> {
    inner_starts: &'a [u32],
    start: usize,
    len: usize,
}

impl<'a> Runs<'a> {
    pub(super) fn within(runs: &'a [u32], block: Range<usize>) -> Runs<'a> {
        let first = runs.partition_point(|&start| start as usize <= block.start);
        let last = runs.partition_point(|&start| (start as usize) < block.end);
        Runs { inner_starts: &runs[first..last.max(first)], start: block.start, len: block.len() }
    }

    pub(super) fn single(len: usize) -> Runs<'static> {
        Runs { inner_starts: &[], start: 0, len }
    }

    /// The runs of a part of the block.
    pub(super) fn part(&self, part: Range<usize>) -> Runs<'a> {
        Runs::within(self.inner_starts, self.start + part.start..self.start + part.end)
    }

    pub(super) fn has_start_at(&self, index: usize) -> bool {
        index == 0 || self.inner_starts.binary_search(&((self.start + index) as u32)).is_ok()
    }

    /// An upper bound on the number of runs.
    pub(super) fn most(&self) -> usize {
        self.inner_starts.len() + 1
    }

    pub(super) fn count_longer_than(&self, len: u32) -> usize {
        let (Some(&first), Some(&last)) = (self.inner_starts.first(), self.inner_starts.last())
        else {
            return usize::from(self.len > len as usize);
        };
        let outer = [first as usize - self.start, self.start + self.len - last as usize];
        let inner = self
            .inner_starts
            .iter()
            .zip(&self.inner_starts[1..])
            .map(|(start, end)| u32::from(end - start > len));
        inner.sum::<u32>() as usize + outer.iter().filter(|&&outer| outer > len as usize).count()
    }

    #[inline(always)]
    pub(super) fn for_each(&self, mut visit: impl FnMut(Range<usize>)) {
        let mut start = 0;
        for index in 0..=self.inner_starts.len() {
            let end =
                self.inner_starts.get(index).map_or(self.len, |&end| end as usize - self.start);
            if end > start {
                visit(start..end);
            }
            start = end;
        }
    }

    /// Visits the first and last position of each run that has more than one value.
    #[inline(always)]
    pub(super) fn for_each_ends(&self, mut visit: impl FnMut(usize, usize)) {
        self.for_each(|run| {
            if run.len() > 1 {
                visit(run.start, run.end - 1);
            }
        });
    }
}

/// Copies `len` items. A short copy moves a fixed 16, which costs no unpredictable branch, so both
/// slices need that much room past the items.
#[inline(always)]
pub(super) fn copy_with_slack<T: Copy>(from: &[T], to: &mut [T], len: usize) {
    const FIXED: usize = 16;
    if len <= FIXED {
        to[..FIXED].copy_from_slice(&from[..FIXED]);
    } else {
        to[..len].copy_from_slice(&from[..len]);
    }
}
