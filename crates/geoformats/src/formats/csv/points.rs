//! Points as two columns of text, for output.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, LargeStringArray};
use arrow_schema::{DataType, Field};
use geoschema::{Dims, Kind};

use crate::geometry::to_columns;
use crate::report::Warnings;
use crate::text::values::as_text;
use crate::{Error, Place, Result};

/// The x and the y of each point. A null or empty geometry has neither.
pub(super) fn coordinates(
    array: &ArrayRef,
    first_row: u64,
    warnings: &Warnings,
) -> Result<Vec<LargeStringArray>> {
    let (shapes, mut xs, mut ys) = (to_columns(array, first_row)?, Vec::new(), Vec::new());
    for (shape, row) in shapes.iter().zip(first_row + 1..) {
        if let Some(ty) =
            shape.map(|shape| shape.geometry_type()).filter(|ty| ty.kind != Kind::Point)
        {
            return Err(Error::data(format!(
                "--lon and --lat hold only points, and this is a {ty}"
            ))
            .at(Place::Row(row)));
        }
        let vertex = shape.and_then(|point| point.vertices().next());
        xs.push(vertex.map(|vertex| vertex.x));
        ys.push(vertex.map(|vertex| vertex.y));
    }
    if shapes.dims() != Dims::Xy {
        warnings.add("--lon and --lat hold no Z or M, so those are left out");
    }
    let field = Field::new("", DataType::Float64, true);
    let text = |axis| {
        as_text(&field, &(Arc::new(Float64Array::from(axis)) as ArrayRef), first_row, warnings)
    };
    [xs, ys].into_iter().map(text).collect()
}
