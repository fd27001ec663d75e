//! Any column as text, for formats that have no better type for it.

use arrow_array::builder::LargeStringBuilder;
use arrow_array::{ArrayRef, LargeStringArray};
use arrow_schema::Field;
use geoschema::arrow::is_geometry;

use super::json;
use crate::Result;
use crate::geometry::{self, wkt};
use crate::report::Warnings;

pub(crate) fn warn_of_non_finite(warnings: &Warnings, field: &Field, rows: usize) {
    warnings.add_rows(
        format!("JSON has no NaN or infinity, so in `{}` they are written as null", field.name()),
        rows,
    );
}

/// Geometry becomes WKT, and nested values JSON.
pub(crate) fn as_text(
    field: &Field,
    array: &ArrayRef,
    first_row: u64,
    warnings: &Warnings,
) -> Result<LargeStringArray> {
    if !is_geometry(field) {
        let (text, lost) =
            json::as_text(field, array).map_err(|error| error.in_column(field.name()))?;
        warn_of_non_finite(warnings, field, lost);
        return Ok(text);
    }
    let (mut builder, mut text) = (LargeStringBuilder::new(), Vec::new());
    for geometry in geometry::to_columns(array, first_row)?.iter() {
        text.clear();
        geometry.iter().for_each(|&geometry| wkt::write(&mut text, geometry));
        builder.append_option(geometry.and_then(|_| str::from_utf8(&text).ok()));
    }
    Ok(builder.finish())
}
