//! Columns of WKB, as all formats need them.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow_array::{ArrayRef, LargeBinaryArray, RecordBatch};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{DataType, Field};
use geoschema::arrow::{GeometryField, WkbArray, is_geometry};
use geoschema::wkb::{plain_point, summarize};
use geoschema::{Columns, Dims, GeometryType, RawColumns};
use rayon::prelude::*;
use tracing::trace_span;

use crate::{Error, Place, Result};

/// A geometry column as readers give it.
pub(crate) fn field(name: &str, described: &GeometryField) -> Field {
    described.to_field(name).with_data_type(DataType::LargeBinary)
}

pub(crate) fn wkb_array(array: &ArrayRef) -> Result<WkbArray> {
    WkbArray::new(array)
        .ok_or_else(|| Error::data(format!("WKB must be binary, not {}", array.data_type())))
}

pub(crate) fn to_wkb(columns: &Columns) -> ArrayRef {
    let (mut values, mut offsets) = (Vec::new(), vec![0]);
    columns.write_wkb(0..columns.len(), &mut values, |end| offsets.push(end as i64));
    let types = &columns.as_raw().types;
    let nulls = types.contains(&0).then(|| types.iter().map(|&code| code != 0).collect());
    Arc::new(LargeBinaryArray::new(OffsetBuffer::new(offsets.into()), values.into(), nulls))
}

pub(crate) fn to_columns(array: &ArrayRef, first_row: u64) -> Result<Columns> {
    let rows = wkb_array(array)?;
    let bytes: usize = rows.iter().flatten().map(<[u8]>::len).sum();
    let mut columns = Columns::with_capacity(array.len(), array.len(), bytes / 16);
    for (wkb, row) in rows.iter().zip(first_row + 1..) {
        columns.push_wkb_option(wkb).map_err(|error| Error::from(error).at(Place::Row(row)))?;
    }
    Ok(columns)
}

/// The types of the geometries that have vertices.
pub(crate) fn types_of(columns: &Columns) -> BTreeSet<GeometryType> {
    let present = columns.iter().flatten().filter(|geometry| !geometry.is_empty());
    let mut types: Vec<_> = present.map(|geometry| geometry.geometry_type()).collect();
    types.dedup();
    types.into_iter().collect()
}

/// The union of the types' dimensions.
pub(crate) fn dims_of(types: &BTreeSet<GeometryType>) -> Dims {
    types.iter().fold(Dims::Xy, |dims, ty| dims.union(ty.dims))
}

/// The column as little-endian ISO WKB, which is what other tools expect.
pub(crate) fn as_iso(array: &ArrayRef, first_row: u64) -> Result<ArrayRef> {
    const TASK_ROWS: usize = 4096;
    let rows = wkb_array(array)?;
    let is_iso =
        |wkb| plain_point(wkb).is_some() || summarize(wkb).is_ok_and(|summary| summary.is_iso_le);
    let parallel = trace_span!("measure").entered();
    if (0..array.len())
        .into_par_iter()
        .with_min_len(TASK_ROWS)
        .all(|row| rows.get(row).is_none_or(is_iso))
    {
        return Ok(array.clone());
    }
    drop(parallel);
    to_columns(array, first_row).map(|columns| to_wkb(&columns))
}

/// Applies `change` to each geometry column of a batch.
pub(super) fn change_coordinates(
    batch: &RecordBatch,
    change: impl Fn(Columns) -> RawColumns,
) -> Result<RecordBatch> {
    let mut arrays = batch.columns().to_vec();
    for (array, field) in
        arrays.iter_mut().zip(batch.schema_ref().fields()).filter(|(_, field)| is_geometry(field))
    {
        let changed = Columns::from_raw(change(to_columns(array, 0)?))?;
        *array = arrow_cast::cast(&to_wkb(&changed), field.data_type())?;
    }
    Ok(RecordBatch::try_new(batch.schema(), arrays)?)
}

/// A name that is not `taken`, as close to `wanted` as may be.
pub(crate) fn unused_name(wanted: &str, taken: impl Fn(&str) -> bool) -> String {
    let numbered = (2..).map(|number| format!("{wanted}_{number}"));
    std::iter::once(wanted.to_owned()).chain(numbered).find(|name| !taken(name)).unwrap_or_default()
}
