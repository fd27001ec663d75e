//! More data, made by laying copies of a dataset side by side.

use std::sync::Arc;

use anyhow::{Context, Result};
use arrow_array::{ArrayRef, BinaryArray, RecordBatch};
use geoschema::arrow::WkbArray;
use geoschema::{Bbox, Columns};

/// Moves a value by a whole number, and keeps it a decimal of its own length if it was one.
fn moved(value: f64, by: f64) -> f64 {
    let scale = [1e5, 1e7, 1e9].into_iter().find(|scale| (value * scale).round() / scale == value);
    scale.map_or(value + by, |scale| ((value + by) * scale).round() / scale)
}

/// `batch`, whose last column is geometry, with each row moved to its tile in a square of `tiles`.
pub(crate) fn shift(
    batch: &RecordBatch,
    extent: Bbox,
    tiles: usize,
    tile_of: impl Fn(usize) -> usize,
) -> Result<RecordBatch> {
    let (mut arrays, side) = (batch.columns().to_vec(), (tiles as f64).sqrt().ceil() as usize);
    let mut columns = Columns::new();
    for wkb in arrays.pop().and_then(|array| WkbArray::new(&array)).context("no geometry")?.iter() {
        columns.push_wkb_option(wkb)?;
    }
    let ranges: Vec<_> =
        columns.iter().map(|row| row.map_or(0..0, |geometry| geometry.coord_range())).collect();
    let mut raw = columns.into_raw();
    for (row, range) in ranges.into_iter().enumerate() {
        let by = [
            (tile_of(row) % side) as f64 * (extent.xmax - extent.xmin).ceil(),
            (tile_of(row) / side) as f64 * (extent.ymax - extent.ymin).ceil(),
        ];
        for (axis, by) in [&mut raw.x, &mut raw.y].into_iter().zip(by) {
            axis[range.clone()].iter_mut().for_each(|value| *value = moved(*value, by));
        }
    }
    arrays.push(wkb_array(&Columns::from_raw(raw)?));
    Ok(RecordBatch::try_new(batch.schema(), arrays)?)
}

pub(crate) fn wkb_array(columns: &Columns) -> ArrayRef {
    Arc::new(
        columns.iter().map(|row| row.map(|geometry| geometry.to_wkb())).collect::<BinaryArray>(),
    )
}
