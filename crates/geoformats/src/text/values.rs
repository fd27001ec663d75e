//! Any column as text, for formats that have no better type for it.

use arrow_array::builder::LargeStringBuilder;
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, LargeStringArray};
use arrow_schema::{DataType, FieldRef};
use geoschema::arrow::is_geometry;

use crate::geometry::wkt;
use crate::text::json::JsonColumn;
use crate::{Error, Result, geometry};

/// The type of a column's values, however they are encoded.
pub(crate) fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => values,
        DataType::RunEndEncoded(_, values) => values.data_type(),
        plain => plain,
    }
}

pub(crate) fn is_bytes(data_type: &DataType) -> bool {
    matches!(
        value_type(data_type),
        DataType::Binary
            | DataType::LargeBinary
            | DataType::BinaryView
            | DataType::FixedSizeBinary(_)
    )
}

/// Geometry becomes WKT, bytes hexadecimal, nested values JSON, times ISO 8601, and floats the shortest
/// text that parses back to them.
pub(crate) fn as_text(
    field: &FieldRef,
    array: &ArrayRef,
    first_row: u64,
) -> Result<LargeStringArray> {
    let (mut builder, mut text) = (LargeStringBuilder::new(), Vec::new());
    let mut push = |text: Option<&[u8]>| builder.append_option(text.map(String::from_utf8_lossy));
    if is_geometry(field) {
        for geometry in geometry::to_columns(array, first_row)?.iter() {
            text.clear();
            geometry.iter().for_each(|&geometry| wkt::write(&mut text, geometry));
            push(geometry.map(|_| &text[..]));
        }
    } else if is_bytes(field.data_type()) || value_type(field.data_type()).is_nested() {
        let (mut column, nulls) = (JsonColumn::new(field, array)?, array.logical_nulls());
        for row in 0..array.len() {
            text.clear();
            column.put(row, &mut text);
            let unquoted =
                text.strip_prefix(b"\"").and_then(|text| text.strip_suffix(b"\"")).unwrap_or(&text);
            push(nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then_some(unquoted));
        }
    } else {
        let text = arrow_cast::cast(array, &DataType::LargeUtf8)
            .map_err(|error| Error::from(error).in_column(field.name()))?;
        return Ok(text.as_string().clone());
    }
    Ok(builder.finish())
}
