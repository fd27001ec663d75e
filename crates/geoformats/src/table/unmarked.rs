//! Finds the geometry of Parquet and Arrow that do not mark it, by the same rules as for CSV.

use std::sync::Arc;

use arrow_array::builder::LargeBinaryBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, BinaryArray};
use arrow_schema::{DataType, Field, Schema};
use geoschema::arrow::WkbArray;
use geoschema::{Dims, Kind};
use spq_columns::{unpack, value_type};

use super::candidates::{self, SAMPLE_ROWS};
use super::names::{self, GeometrySource, Rank};
use crate::geometry::cell;
use crate::geometry::wkb_out::WkbOut;
use crate::report::Warnings;
use crate::text::numbers;
use crate::text::values::as_text;
use crate::{Error, ReadOptions, Result};

/// A look at a table's data, for what its schema leaves open. A call may cost a read.
pub(crate) trait Peek {
    /// The number of rows in the whole table.
    fn rows(&mut self) -> Result<u64>;

    /// The first few rows of a column.
    fn first(&mut self, column: usize) -> Result<Option<ArrayRef>>;
}

pub(super) fn find(
    schema: &Schema,
    peek: &mut dyn Peek,
    options: &ReadOptions,
    warnings: &Warnings,
) -> Result<GeometrySource> {
    if schema.metadata().contains_key("spatial_parquet") {
        return Err(Error::spatial_parquet());
    }
    let could_be = |field: &Field| {
        let values = value_type(field.data_type());
        let has_own_type = if names::is_shape(field.name(), options) {
            values.is_binary()
        } else {
            values.is_numeric()
        };
        has_own_type || values.is_string()
    };
    let usable: Vec<_> = schema
        .fields()
        .iter()
        .map(|field| if could_be(field) { field.name().clone() } else { String::new() })
        .collect();
    // Sampling a column of Parquet costs a page, so it is done only if the names leave a choice.
    let is_pair = |geometry: GeometrySource| matches!(geometry, GeometrySource::Pair { .. });
    if let [(rank, only)] = names::suggested(&usable, options)[..]
        && rank < Rank::AnyShape
        && !is_pair(only)
    {
        return Ok(only);
    }
    let mut sample = |column: usize| {
        let Some(array) = peek.first(column)? else { return Ok(Vec::new()) };
        let mut first = unpack(&array.slice(0, array.len().min(SAMPLE_ROWS)))?;
        if let Some(rows) = WkbArray::new(&first) {
            // WKB is known by its header.
            let starts = rows.iter().flatten().map(|wkb| &wkb[..wkb.len().min(16)]);
            first = Arc::new(BinaryArray::from_iter_values(starts.collect::<Vec<_>>()));
        }
        let cells = as_text(schema.field(column), &first, 0, &Warnings::default())?;
        Ok(cells.iter().flatten().map(|cell| cell.to_owned().into()).collect())
    };
    let mut found = candidates::find(&usable, 0..0, options, &mut sample)?;
    if found.is_empty() {
        let is_text = |&column: &usize| value_type(schema.field(column).data_type()).is_string();
        found = candidates::find(&usable, (0..usable.len()).filter(is_text), options, sample)?;
    }
    found.retain(|found| !is_pair(found.geometry));
    found.sort_by_key(|found| found.content);
    candidates::refuse_tie(&found, &usable)?;
    candidates::announce(&found, &usable, warnings);
    found.first().map(|found| found.geometry).ok_or_else(|| {
        let names: Vec<_> = schema
            .fields()
            .iter()
            .take(20)
            .map(|field| format!("{} {}", field.name(), field.data_type()))
            .collect();
        Error::data(format!(
            "no column is marked as geometry, and among ({}) there is not {}",
            names.join(", "),
            names::wanted(options)
        ))
    })
}

/// The SRID of each row's EWKB or EWKT.
pub(super) fn srids(array: &ArrayRef) -> Result<Vec<Option<u32>>> {
    let array = unpack(array)?;
    Ok(match array.data_type().is_string() {
        true => arrow_cast::cast(&array, &DataType::LargeUtf8)?
            .as_string::<i64>()
            .iter()
            .map(|text| cell::srid(text?.trim()))
            .collect(),
        false => crate::geometry::wkb_array(&array)?
            .iter()
            .map(|wkb| geoschema::wkb::srid(wkb?).filter(|&srid| srid != 0))
            .collect(),
    })
}

/// Each row's coordinate, unless it is missing.
fn coordinates(array: &ArrayRef) -> Result<Vec<Result<Option<f64>>>> {
    let array = unpack(array)?;
    if array.data_type().is_floating() {
        let floats = arrow_cast::cast(&array, &DataType::Float64)?;
        return Ok(floats
            .as_primitive::<Float64Type>()
            .iter()
            .map(|value| Ok(value.filter(|value| !value.is_nan())))
            .collect());
    }
    // By way of text, a decimal becomes the double that is nearest to it.
    let texts = arrow_cast::cast(&array, &DataType::LargeUtf8)?;
    let (texts, mut marks) = (texts.as_string::<i64>(), numbers::MarkEvidence::default());
    texts.iter().flatten().for_each(|text| marks.see(text));
    let parse = |text: Option<&str>| {
        text.map(str::trim)
            .filter(|text| !text.is_empty())
            .map_or(Ok(None), |text| numbers::coordinate(text, marks.mark()))
    };
    Ok(texts.iter().map(parse).collect())
}

pub(crate) const NOT_DEGREES: &str =
    "longitude or latitude is out of range; if they are not degrees, --crs says what they are";

#[inline]
pub(crate) fn could_be_degrees(x: f64, y: f64) -> bool {
    !(x.abs() > 360.0 || y.abs() > 90.0)
}

/// Appends a point's WKB, or warns that the row has no position.
#[inline]
pub(crate) fn put_point(
    position: Option<(f64, f64)>,
    is_lon_lat: bool,
    wkb: &mut Vec<u8>,
    warnings: &Warnings,
) {
    let Some((x, y)) = position else {
        return warnings.add_rows(crate::geometry::NO_POSITION, 1);
    };
    if is_lon_lat && !could_be_degrees(x, y) {
        warnings.add_rows(NOT_DEGREES, 1);
    }
    wkb.put_header(Kind::Point, Dims::Xy);
    wkb.put_values(&[x, y]);
}

/// Points from two columns. A row that cannot be read is null, and goes to `fault`.
pub(super) fn points(
    [x, y]: [(&Field, &ArrayRef); 2],
    is_lon_lat: bool,
    warnings: &Warnings,
    fault: &mut dyn FnMut(usize, Error),
) -> Result<ArrayRef> {
    let (mut points, mut wkb) = (LargeBinaryBuilder::new(), Vec::new());
    for (row, pair) in coordinates(x.1)?.into_iter().zip(coordinates(y.1)?).enumerate() {
        wkb.clear();
        match pair {
            (Ok(x), Ok(y)) => put_point(x.zip(y), is_lon_lat, &mut wkb, warnings),
            (Err(error), _) => fault(row, error.in_column(x.0.name())),
            (_, Err(error)) => fault(row, error.in_column(y.0.name())),
        }
        points.append_option(Some(&wkb).filter(|wkb| !wkb.is_empty()));
    }
    Ok(Arc::new(points.finish()))
}
