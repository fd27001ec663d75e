//! Columns of WKB, as all formats need them.

use std::sync::Arc;

use arrow_array::builder::BinaryBuilder;
use arrow_array::{ArrayRef, LargeBinaryArray, RecordBatch};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{DataType, Field};
use geoschema::arrow::{GeometryField, WkbArray, is_geometry};
use geoschema::wkb::{Summary, summarize};
use geoschema::{Columns, RawColumns};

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
    let mut columns = Columns::new();
    for (wkb, row) in wkb_array(array)?.iter().zip(first_row + 1..) {
        match wkb {
            Some(wkb) => {
                columns.push_wkb(wkb).map_err(|error| Error::from(error).at(Place::Row(row)))?
            }
            None => columns.push_null(),
        }
    }
    Ok(columns)
}

/// The column as `Binary` little-endian ISO WKB, which is what other tools expect, with its summaries.
pub(crate) fn normalise(
    array: &ArrayRef,
    first_row: u64,
) -> Result<(ArrayRef, Vec<Option<Summary>>)> {
    let (mut builder, mut summaries, mut columns) =
        (BinaryBuilder::new(), Vec::new(), Columns::new());
    for (wkb, row) in wkb_array(array)?.iter().zip(first_row + 1..) {
        let summary = wkb
            .map(summarize)
            .transpose()
            .map_err(|error| Error::from(error).at(Place::Row(row)))?;
        if builder.values_slice().len() + wkb.map_or(0, <[u8]>::len) > i32::MAX as usize {
            return Err(
                Error::data("a batch would hold more than 2 GiB of WKB").at(Place::Row(row))
            );
        }
        match wkb.zip(summary) {
            Some((wkb, summary)) if !summary.is_iso_le => {
                columns.clear();
                columns.push_wkb(wkb)?;
                builder.append_option(columns.get(0).map(|geometry| geometry.to_wkb()));
            }
            _ => builder.append_option(wkb),
        }
        summaries.push(summary);
    }
    Ok((Arc::new(builder.finish()), summaries))
}

/// The batch with what `change` makes of each geometry column.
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
