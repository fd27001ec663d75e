//! Checks and measures a batch's geometry, on all cores.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, GenericBinaryArray, OffsetSizeTrait};
use geoschema::arrow::WkbArray;
use geoschema::wkb::{POINT_BYTES, plain_point};
use rayon::prelude::*;
use spq_columns::own_bytes;
use tracing::trace_span;

use super::row::Row;
use crate::{Error, Result};

/// The bytes of WKB that are worth another task.
const TASK_BYTES: usize = 1 << 18;

pub(crate) fn wkb_array(array: &ArrayRef) -> WkbArray {
    WkbArray::new(array).expect("batches were checked against the schema")
}

/// The bytes of a row's other columns. `other_bytes` is empty if it has none.
fn others(other_bytes: &[usize], row: usize) -> u32 {
    other_bytes.get(row).map_or(0, |&bytes| u32::try_from(bytes).unwrap_or(u32::MAX))
}

/// The WKB of each row, if all are as long as a point's.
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

/// Adds the rows if all are plain points, which is the fast path.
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

/// Adds a [`Row`] for each geometry. Returns their total weight, and whether any needs its WKB.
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
    let (wkb, before, has_fault) = (wkb_array(array), rows.len(), AtomicBool::new(false));
    let task_rows = (array.len() * TASK_BYTES / own_bytes(array).max(1)).max(1);
    let row = |index| {
        let row = Row::new(wkb.get(index), others(other_bytes, index));
        row.inspect_err(|_| has_fault.store(true, Relaxed)).unwrap_or(Row::NULL)
    };
    rows.par_extend((0..array.len()).into_par_iter().with_min_len(task_rows).map(row));
    if has_fault.into_inner() {
        // The first fault is reported, whichever thread met one first.
        for (wkb, row) in wkb.iter().zip(first_row..) {
            Row::new(wkb, 0).map_err(|error| Error::data(error).in_row(row))?;
        }
    }
    let new = &rows[before..];
    Ok((new.iter().map(|row| row.weight() as usize).sum(), new.iter().any(Row::needs_wkb)))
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
