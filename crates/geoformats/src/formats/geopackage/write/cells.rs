//! Columns as the values that SQLite is given.

use std::collections::BTreeSet;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, Float64Array, Int64Array, LargeBinaryArray, LargeStringArray};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, FieldRef};
use geoschema::arrow::is_geometry;
use geoschema::wkb::summarize;
use geoschema::{Bbox, GeometryType, Kind};
use rusqlite::types::ValueRef;
use spq_columns::{is_enum, is_json, unpack, value_type};

use super::rtree::Entry;
use crate::geometry::{as_iso, wkb_array};
use crate::interface::Layer;
use crate::text::plain::is_bytes;
use crate::text::values::as_text;
use crate::{Error, Result};

/// How SQLite stores a column, and the type that GeoPackage declares for it.
#[derive(Clone, Copy)]
pub(super) enum ColumnType {
    Integer(&'static str),
    Real(&'static str),
    Text(&'static str),
    DateTime,
    Blob,
}

impl ColumnType {
    pub(super) fn of(field: &FieldRef, layer: &Layer) -> ColumnType {
        match value_type(field.data_type()) {
            _ if is_bytes(field) && !is_geometry(field) => ColumnType::Blob,
            DataType::Boolean => ColumnType::Integer("BOOLEAN"),
            DataType::Int8 => ColumnType::Integer("TINYINT"),
            DataType::Int16 | DataType::UInt8 => ColumnType::Integer("SMALLINT"),
            DataType::Int32 | DataType::UInt16 => ColumnType::Integer("MEDIUMINT"),
            integer if integer.is_integer() => ColumnType::Integer("INTEGER"),
            DataType::Float16 | DataType::Float32 => ColumnType::Real("FLOAT"),
            DataType::Float64 => ColumnType::Real("REAL"),
            DataType::Date32 | DataType::Date64 => ColumnType::Text("DATE"),
            DataType::Timestamp(..) => ColumnType::DateTime,
            text if text.is_string() || text.is_null() || is_enum(field) || is_json(field) => {
                ColumnType::Text("TEXT")
            }
            _ => {
                layer.warn_of_text("GeoPackage", field);
                ColumnType::Text("TEXT")
            }
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            ColumnType::Integer(name) | ColumnType::Real(name) | ColumnType::Text(name) => name,
            ColumnType::DateTime => "DATETIME",
            ColumnType::Blob => "BLOB",
        }
    }
}

/// GeoPackage spells a time with three decimals, and in UTC if it has a zone. More decimals are kept.
fn with_milliseconds(time: &str) -> String {
    let (clock, zone) = time.split_at(time.len() - usize::from(time.ends_with('Z')));
    let decimals = if time.contains('.') || !time.contains(':') { "" } else { ".000" };
    [clock, decimals, zone].concat()
}

pub(super) enum Cells {
    Integer(Int64Array),
    Real(Float64Array),
    Text(LargeStringArray),
    Blob(LargeBinaryArray),
}

impl Cells {
    pub(super) fn new(
        ty: ColumnType,
        field: &FieldRef,
        array: &ArrayRef,
        first_row: u64,
        layer: &Layer,
    ) -> Result<Cells> {
        let cast = |to: DataType| {
            let strict = CastOptions { safe: false, ..CastOptions::default() };
            cast_with_options(&unpack(array)?, &to, &strict)
                .map_err(|error| Error::from(error).in_column(field.name()))
        };
        Ok(match ty {
            ColumnType::Integer(_) => Cells::Integer(cast(DataType::Int64)?.as_primitive().clone()),
            ColumnType::Blob => Cells::Blob(cast(DataType::LargeBinary)?.as_binary().clone()),
            ColumnType::Text(_) => Cells::Text(as_text(field, array, first_row, &layer.warnings)?),
            ColumnType::DateTime => {
                let times = match value_type(field.data_type()) {
                    DataType::Timestamp(unit, Some(_)) => {
                        cast(DataType::Timestamp(*unit, Some("+00:00".into())))?
                    }
                    _ => unpack(array)?,
                };
                let field = field.as_ref().clone().with_data_type(times.data_type().clone());
                let texts = as_text(&field, &times, first_row, &layer.warnings)?;
                Cells::Text(texts.iter().map(|text| text.map(with_milliseconds)).collect())
            }
            ColumnType::Real(_) => {
                let numbers: Float64Array = cast(DataType::Float64)?.as_primitive().clone();
                let warning = format!(
                    "GeoPackage has no NaN, so in `{}` it is written as null",
                    field.name()
                );
                layer.warnings.add_rows(
                    warning,
                    numbers.iter().flatten().filter(|number| number.is_nan()).count(),
                );
                Cells::Real(numbers)
            }
        })
    }

    pub(super) fn value(&self, row: usize) -> ValueRef<'_> {
        match self {
            Cells::Integer(cells) if cells.is_valid(row) => ValueRef::Integer(cells.value(row)),
            Cells::Real(cells) if cells.is_valid(row) => ValueRef::Real(cells.value(row)),
            Cells::Text(cells) if cells.is_valid(row) => {
                ValueRef::Text(cells.value(row).as_bytes())
            }
            Cells::Blob(cells) if cells.is_valid(row) => ValueRef::Blob(cells.value(row)),
            _ => ValueRef::Null,
        }
    }
}

// The flags of a geometry's header.
const LITTLE_ENDIAN: u8 = 1;
const HAS_BOX: u8 = 1 << 1;
const IS_EMPTY: u8 = 1 << 4;

/// Geometries as GeoPackage's blobs, and what the file's metadata and index need to know of them.
pub(super) struct Shapes {
    bytes: Vec<u8>,
    /// Where each row's blob starts, and the end of the last. A null has no bytes.
    offsets: Vec<usize>,
    pub entries: Vec<Entry>,
    pub types: BTreeSet<GeometryType>,
    pub extent: Bbox,
}

impl Shapes {
    pub(super) fn new(array: &ArrayRef, first_row: u64, srs_id: i32) -> Result<Shapes> {
        let (bytes, entries, types) = Default::default();
        let mut shapes = Shapes { bytes, offsets: vec![0], entries, types, extent: Bbox::EMPTY };
        for (wkb, id) in wkb_array(&as_iso(array, first_row)?)?.iter().zip(first_row + 1..) {
            if let Some(wkb) = wkb {
                shapes.push(wkb, id, srs_id)?;
            }
            shapes.offsets.push(shapes.bytes.len());
        }
        Ok(shapes)
    }

    fn push(&mut self, wkb: &[u8], id: u64, srs_id: i32) -> Result<()> {
        let summary = summarize(wkb)?;
        let bbox = summary.bbox;
        let flags = match summary.geometry_type.kind {
            _ if summary.vertices == 0 => IS_EMPTY,
            Kind::Point => 0,
            _ if bbox.is_empty() => 0,
            _ => HAS_BOX,
        };
        self.bytes.extend([b'G', b'P', 0, LITTLE_ENDIAN | flags]);
        self.bytes.extend(srs_id.to_le_bytes());
        if flags == HAS_BOX {
            self.bytes.extend(
                [bbox.xmin, bbox.xmax, bbox.ymin, bbox.ymax].map(f64::to_le_bytes).as_flattened(),
            );
        }
        self.bytes.extend_from_slice(wkb);
        self.types.insert(summary.geometry_type);
        if !bbox.is_empty() {
            self.extent = self.extent.union(&bbox);
            self.entries.push(Entry::new(id, bbox));
        }
        Ok(())
    }

    pub(super) fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    pub(super) fn blob(&self, row: usize) -> Option<&[u8]> {
        Some(&self.bytes[self.offsets[row]..self.offsets[row + 1]]).filter(|blob| !blob.is_empty())
    }
}
