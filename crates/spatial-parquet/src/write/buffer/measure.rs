//! A batch's geometry, checked and measured on all cores.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, GenericBinaryArray, OffsetSizeTrait};
use geoschema::arrow::WkbArray;
use geoschema::wkb::{POINT_BYTES, plain_point};
use rayon::prelude::*;
use spq_columns::own_bytes;
use tracing::trace_span;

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

pub(crate) fn wkb_array(array: &ArrayRef) -> WkbArray {
    WkbArray::new(array).expect("batches were checked against the schema")
}

fn others(other_bytes: &[usize], row: usize) -> u32 {
    other_bytes.get(row).map_or(0, |&bytes| u32::try_from(bytes).unwrap_or(u32::MAX))
}

/// The rows, if each is as long as a point.
fn point_sized<O: OffsetSizeTrait>(array: &GenericBinaryArray<O>) -> Option<&[[u8; POINT_BYTES]]> {
    let offsets = array.value_offsets();
    let all = &array.value_data()[offsets[0].as_usize()..offsets[array.len()].as_usize()];
    let are_even = || {
        let lengths = offsets.array_windows().map(|&[start, end]| (end - start).as_usize());
        lengths.fold(0, |odd, len| odd | (len ^ POINT_BYTES)) == 0
    };
    (array.null_count() == 0 && all.len() == POINT_BYTES * array.len() && are_even())
        .then_some(all.as_chunks().0)
}

/// Adds the rows if all are plain points, which need no offsets and no tally.
fn add_points(array: &ArrayRef, other_bytes: &[usize], rows: &mut Vec<Row>) -> bool {
    let small = array.as_binary_opt::<i32>().and_then(point_sized);
    let Some(all) = small.or_else(|| array.as_binary_opt::<i64>().and_then(point_sized)) else {
        return false;
    };
    let (before, are_plain) = (rows.len(), AtomicBool::new(true));
    let row = |(row, wkb): (usize, &[u8; POINT_BYTES])| match plain_point(wkb) {
        Some(center) => Row::point(center, others(other_bytes, row)),
        None => {
            are_plain.store(false, Relaxed);
            Row::NULL
        }
    };
    rows.par_extend(all.par_iter().enumerate().with_min_len(TASK_BYTES / POINT_BYTES).map(row));
    let are_plain = are_plain.into_inner();
    if !are_plain {
        rows.truncate(before);
    }
    are_plain
}

/// Adds a [`Row`] for each geometry. Returns their weight, and whether any needs its WKB.
pub(crate) fn measure(
    array: &ArrayRef,
    other_bytes: &[usize],
    first_row: u64,
    rows: &mut Vec<Row>,
) -> Result<(usize, bool)> {
    let _parallel = trace_span!("measure").entered();
    if add_points(array, other_bytes, rows) {
        return Ok((array.len(), false));
    }
    let (wkb, totals) = (wkb_array(array), Default::default());
    let task_rows = (array.len() * TASK_BYTES / own_bytes(array).max(1)).max(1);
    let start = || Tally { totals: &totals, weight: 0, with_wkb: 0, faults: 0 };
    rows.par_extend((0..array.len()).into_par_iter().with_min_len(task_rows).map_init(
        start,
        |tally, index| {
            let row = Row::new(wkb.get(index), others(other_bytes, index)).unwrap_or_else(|_| {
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

#[test]
fn rows_as_long_as_points_may_be_something_else() {
    use arrow_array::BinaryArray;
    use geoschema::wkb::point_wkb;

    let point = point_wkb([1.0, 2.0]);
    let big_endian = [&[0, 0, 0, 0, 1][..], &3f64.to_be_bytes(), &4f64.to_be_bytes()].concat();
    let measured = |all: &[&[u8]]| {
        let array: ArrayRef = std::sync::Arc::new(BinaryArray::from_vec(all.to_vec()));
        let mut rows = vec![Row::NULL];
        let (_, needs_wkb) = measure(&array.slice(1, all.len() - 1), &[], 7, &mut rows)?;
        Ok::<_, Error>((rows[1..].iter().map(|row| row.center).collect::<Vec<_>>(), needs_wkb))
    };
    assert_eq!(measured(&[&[9], &point, &point]).unwrap(), (vec![[1.0, 2.0]; 2], false));
    let mixed = measured(&[&[], &point, &big_endian]).unwrap();
    assert_eq!(mixed, (vec![[1.0, 2.0], [3.0, 4.0]], true));
    let two = [point, point].concat();
    assert!(measured(&[&[], &two[..20], &two[20..]]).is_err());
}
