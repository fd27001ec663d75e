//! Builds record batches for the formats that are read a row at a time.

use std::sync::Arc;

use arrow_array::builder::{
    ArrayBuilder, BooleanBuilder, Float64Builder, Int64Builder, LargeBinaryBuilder,
    LargeStringBuilder, UInt64Builder,
};
use arrow_array::types::LargeBinaryType;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use geoschema::arrow::GeometryField;
use spq_columns::UniqueNames;

use super::infer::ValueKinds;
use super::packed_cells::PackedCells;
use super::union::NO_VALUES_KEY;
use crate::interface::{BATCH_BYTES, BATCH_ROWS};
use crate::text::numbers::is_missing;
use crate::{Error, Result, geometry};

/// A cell. Text is parsed if its column has another type.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Value<'a> {
    Null,
    Bool(bool),
    Int(i64),
    UInt(u64),
    Float(f64),
    Text(&'a str),
    Bytes(&'a [u8]),
}

/// Holds values in the widest type of their kind, until the batch is cast to its own.
enum Builder {
    Bool(BooleanBuilder),
    Int(Int64Builder),
    UInt(UInt64Builder),
    Float(Float64Builder),
    Text(LargeStringBuilder),
    Bytes(LargeBinaryBuilder),
}

impl Builder {
    fn new(data_type: &DataType, rows: usize) -> Builder {
        match data_type {
            DataType::Boolean => Builder::Bool(BooleanBuilder::with_capacity(rows)),
            DataType::UInt64 => Builder::UInt(UInt64Builder::with_capacity(rows)),
            DataType::Binary | DataType::LargeBinary => {
                Builder::Bytes(LargeBinaryBuilder::with_capacity(rows, 0))
            }
            integer if integer.is_integer() => Builder::Int(Int64Builder::with_capacity(rows)),
            float if float.is_floating() => Builder::Float(Float64Builder::with_capacity(rows)),
            _ => Builder::Text(LargeStringBuilder::with_capacity(rows, 0)),
        }
    }

    /// Appends a value, or returns `None` if it does not fit the column's type.
    #[inline]
    fn push(&mut self, value: Value) -> Option<()> {
        match (self, value) {
            (Builder::Bool(column), Value::Null) => column.append_null(),
            (Builder::Int(column), Value::Null) => column.append_null(),
            (Builder::UInt(column), Value::Null) => column.append_null(),
            (Builder::Float(column), Value::Null) => column.append_null(),
            (Builder::Text(column), Value::Null) => column.append_null(),
            (Builder::Bytes(column), Value::Null) => column.append_null(),
            (Builder::Bool(column), Value::Bool(value)) => column.append_value(value),
            (Builder::Bool(column), Value::Int(value)) => column.append_value(value != 0),
            (Builder::Bool(column), Value::Text(text)) => {
                column.append_value(text.eq_ignore_ascii_case("true"))
            }
            (Builder::Int(column), Value::Int(value)) => column.append_value(value),
            (Builder::Int(column), Value::Text(text)) => column.append_value(text.parse().ok()?),
            (Builder::UInt(column), Value::UInt(value)) => column.append_value(value),
            (Builder::UInt(column), Value::Text(text)) => {
                column.append_value(text.parse::<i128>().ok()?.try_into().ok()?)
            }
            (Builder::Float(column), Value::Float(value)) => column.append_value(value),
            (Builder::Float(column), Value::Int(value)) => column.append_value(value as f64),
            (Builder::Float(column), Value::Text(text)) => column.append_value(text.parse().ok()?),
            (Builder::Text(column), value) => column.append_value(value.to_text()?),
            (Builder::Bytes(column), Value::Bytes(bytes)) => column.append_value(bytes),
            (Builder::Bytes(column), value) => column.append_value(value.to_text()?.as_bytes()),
            _ => return None,
        }
        Some(())
    }

    #[inline]
    fn pad_to(&mut self, len: usize) {
        macro_rules! pad {
            ($column:ident) => {
                if $column.len() < len {
                    $column.append_nulls(len - $column.len())
                }
            };
        }
        match self {
            Builder::Bool(column) => pad!(column),
            Builder::Int(column) => pad!(column),
            Builder::UInt(column) => pad!(column),
            Builder::Float(column) => pad!(column),
            Builder::Text(column) => pad!(column),
            Builder::Bytes(column) => pad!(column),
        }
    }

    fn finish(&mut self) -> ArrayRef {
        match self {
            Builder::Bool(column) => Arc::new(column.finish()),
            Builder::Int(column) => Arc::new(column.finish()),
            Builder::UInt(column) => Arc::new(column.finish()),
            Builder::Float(column) => Arc::new(column.finish()),
            Builder::Text(column) => Arc::new(column.finish()),
            Builder::Bytes(column) => Arc::new(column.finish()),
        }
    }
}

impl<'a> Value<'a> {
    pub(crate) fn to_text(self) -> Option<std::borrow::Cow<'a, str>> {
        Some(match self {
            Value::Text(text) => text.into(),
            Value::Bool(value) => value.to_string().into(),
            Value::Int(value) => value.to_string().into(),
            Value::UInt(value) => value.to_string().into(),
            Value::Float(value) => format!("{value:?}").into(),
            Value::Null | Value::Bytes(_) => return None,
        })
    }
}

/// A field whose type holds all the kinds of value in `seen`.
pub(crate) fn field(name: impl Into<String>, seen: ValueKinds) -> Field {
    let mut field = Field::new(name, seen.data_type(), true);
    if seen == ValueKinds::default() {
        field.metadata_mut().insert(NO_VALUES_KEY, "");
    }
    field
}

/// A schema of `attributes`, under names made unique, and then the geometry.
pub(crate) fn schema(
    attributes: impl IntoIterator<Item = Field>,
    geometry_name: &str,
    described: &GeometryField,
) -> Schema {
    let mut names = UniqueNames::default();
    let all =
        attributes.into_iter().chain([geometry::field(geometry_name, described)]).map(|field| {
            let name = names.take(field.name());
            field.with_name(name)
        });
    Schema::new(all.collect::<Vec<_>>())
}

/// Builds one column's array from its values.
pub(crate) struct ColumnBuilder {
    field: Field,
    values: Builder,
    /// Whether the column is neither text nor bytes, so that `NA` and the like are null in it.
    is_typed: bool,
}

impl ColumnBuilder {
    pub(crate) fn new(field: &Field, rows: usize) -> ColumnBuilder {
        let data_type = field.data_type();
        let is_typed = !data_type.is_string() && !data_type.is_binary();
        ColumnBuilder { field: field.clone(), values: Builder::new(data_type, rows), is_typed }
    }

    #[inline]
    pub(crate) fn push(&mut self, value: Value) -> Result<()> {
        let value = match value {
            Value::Text(text) if self.is_typed && is_missing(text) => Value::Null,
            other => other,
        };
        let changed =
            || Error::data("the file changed while it was being read").in_column(self.field.name());
        self.values.push(value).ok_or_else(changed)
    }

    /// Adds nulls until there are `len` values.
    #[inline]
    pub(crate) fn pad_to(&mut self, len: usize) {
        self.values.pad_to(len);
    }

    pub(crate) fn finish(&mut self) -> Result<ArrayRef> {
        let strict = CastOptions { safe: false, ..CastOptions::default() };
        let mut array = cast_with_options(&self.values.finish(), self.field.data_type(), &strict)?;
        array.shrink_to_fit();
        Ok(array)
    }
}

/// Builds batches of a [`schema`] row by row, from a value for each attribute and the row's WKB.
pub(crate) struct RowBuilder {
    schema: SchemaRef,
    attributes: Vec<ColumnBuilder>,
    next_column: usize,
    wkb: PackedCells,
    /// The approximate size of the attributes so far, in bytes.
    bytes: usize,
}

impl RowBuilder {
    /// Reserves room for `rows` rows and `wkb` bytes of geometry.
    pub(crate) fn with_room(schema: SchemaRef, rows: usize, wkb: usize) -> RowBuilder {
        let fields = &schema.fields()[..schema.fields().len() - 1];
        let attributes = fields.iter().map(|field| ColumnBuilder::new(field, rows)).collect();
        let wkb = PackedCells::with_room(rows, wkb);
        RowBuilder { schema, attributes, next_column: 0, wkb, bytes: 0 }
    }

    #[inline]
    pub(crate) fn push(&mut self, value: Value) -> Result<()> {
        self.bytes += match value {
            Value::Text(text) => 8 + text.len(),
            Value::Bytes(bytes) => 8 + bytes.len(),
            _ => 8,
        };
        self.next_column += 1;
        self.attributes[self.next_column - 1].push(value)
    }

    /// The buffer to which the caller appends the row's WKB. Appending nothing gives a null geometry.
    pub(crate) fn start_geometry(&mut self) -> &mut Vec<u8> {
        self.wkb.restart_cell();
        &mut self.wkb.bytes
    }

    pub(crate) fn end_row(&mut self) {
        self.wkb.end_cell();
        self.next_column = 0;
    }

    pub(crate) fn is_full(&self) -> bool {
        self.wkb.len() >= BATCH_ROWS || self.bytes + self.wkb.bytes.len() >= BATCH_BYTES
    }

    /// The rows so far, if there are any.
    pub(crate) fn take(&mut self) -> Result<Option<RecordBatch>> {
        if self.wkb.len() == 0 {
            return Ok(None);
        }
        self.bytes = 0;
        let attributes = self.attributes.iter_mut().map(ColumnBuilder::finish);
        let arrays = attributes.chain([self.wkb.take_last::<LargeBinaryType>()]);
        Ok(Some(RecordBatch::try_new(self.schema.clone(), arrays.collect::<Result<_>>()?)?))
    }
}
