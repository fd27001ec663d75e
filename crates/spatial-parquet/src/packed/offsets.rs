//! Where each of a page's rows or parts starts.

use std::ops::Range;

use geoschema::MAX_VERTICES;

use crate::{Error, Result};

pub(super) enum Offsets {
    /// All are equally long, so that a few of many cost nothing to find.
    Even {
        length: u32,
        count: usize,
    },
    Listed(Vec<u32>),
}

pub(super) fn check_total(total: u64) -> Result<()> {
    if total <= MAX_VERTICES as u64 {
        return Ok(());
    }
    Err(Error::damaged(format!(
        "the page claims more vertices or parts than the limit of {MAX_VERTICES}"
    )))
}

impl Offsets {
    pub(super) fn even(length: u32, count: usize) -> Result<Offsets> {
        check_total(u64::from(length) * count as u64).map(|()| Offsets::Even { length, count })
    }

    pub(super) fn of(mut lengths: Vec<u32>) -> Result<Offsets> {
        let first = lengths.first().copied().unwrap_or(0);
        if lengths.iter().fold(true, |same, &length| same & (length == first)) {
            return Offsets::even(first, lengths.len());
        }
        check_total(lengths.iter().map(|&length| u64::from(length)).sum())?;
        let mut total = 0;
        lengths.iter_mut().for_each(|own| total += std::mem::replace(own, total));
        lengths.push(total);
        Ok(Offsets::Listed(lengths))
    }

    pub(super) fn count(&self) -> usize {
        match self {
            Offsets::Even { count, .. } => *count,
            Offsets::Listed(all) => all.len() - 1,
        }
    }

    /// What some neighbouring items cover.
    pub(super) fn span(&self, items: Range<usize>) -> Range<usize> {
        let at = |item: usize| match self {
            Offsets::Even { length, .. } => item * *length as usize,
            Offsets::Listed(all) => all[item] as usize,
        };
        at(items.start)..at(items.end)
    }

    pub(super) fn total(&self) -> usize {
        self.span(0..self.count()).end
    }

    /// The offsets of some items, put end to end.
    pub(super) fn pick(&self, items: &[Range<usize>]) -> Vec<u32> {
        let count: usize = items.iter().map(Range::len).sum();
        let all = match self {
            // Before SSE4, vectors multiply slowly.
            Offsets::Even { length: 1, .. } => return (0..count as u32 + 1).collect(),
            Offsets::Even { length, .. } => {
                return (0..count as u32 + 1).map(|item| item * length).collect();
            }
            Offsets::Listed(all) => all,
        };
        let mut picked = Vec::with_capacity(count + 1);
        picked.push(0);
        for items in items {
            let left_out = all[items.start] - picked[picked.len() - 1];
            picked.extend(all[items.start + 1..=items.end].iter().map(|end| end - left_out));
        }
        picked
    }
}
