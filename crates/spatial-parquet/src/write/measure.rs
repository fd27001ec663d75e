//! A batch's geometry, checked and measured on all cores.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arrow_array::ArrayRef;
use rayon::prelude::*;
use spq_columns::own_bytes;
use tracing::trace_span;

use super::buffer::wkb_array;
use super::row::Row;
use crate::{Error, Result};

/// Bytes that are worth another task.
const TASK_BYTES: usize = 1 << 18;

/// What one task has measured, which it adds to the totals when it ends.
struct Tally<'a> {
    totals: &'a [AtomicUsize; 3],
    weight: usize,
    with_wkb: usize,
    faults: usize,
}

impl Drop for Tally<'_> {
    fn drop(&mut self) {
        for (total, own) in self.totals.iter().zip([self.weight, self.with_wkb, self.faults]) {
            total.fetch_add(own, Relaxed);
        }
    }
}

/// Adds a [`Row`] for each geometry. Returns their weight, and whether any needs its WKB.
pub(super) fn measure(
    array: &ArrayRef,
    other_bytes: &[usize],
    first_row: u64,
    rows: &mut Vec<Row>,
) -> Result<(usize, bool)> {
    let _parallel = trace_span!("measure").entered();
    let (wkb, totals) = (wkb_array(array), Default::default());
    let task_rows = (array.len() * TASK_BYTES / own_bytes(array).max(1)).max(1);
    let start = || Tally { totals: &totals, weight: 0, with_wkb: 0, faults: 0 };
    rows.par_extend((0..array.len()).into_par_iter().with_min_len(task_rows).map_init(
        start,
        |tally, index| {
            let other_bytes = other_bytes.get(index).copied().unwrap_or(0);
            let other_bytes = u32::try_from(other_bytes).unwrap_or(u32::MAX);
            let row = Row::new(wkb.get(index), other_bytes).unwrap_or_else(|_| {
                tally.faults += 1;
                Row::NULL
            });
            tally.weight += row.weight() as usize;
            tally.with_wkb += usize::from(row.needs_wkb());
            row
        },
    ));
    let [weight, with_wkb, faults] = totals.map(AtomicUsize::into_inner);
    if faults > 0 {
        for (wkb, row) in wkb.iter().zip(first_row..) {
            Row::new(wkb, 0).map_err(|error| Error::data(error).in_row(row))?;
        }
    }
    Ok((weight, with_wkb > 0))
}
