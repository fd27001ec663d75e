//! A tile's one layer, and rows' attributes as its tags.

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_cast::cast;
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{DataType, Schema};
use serde_json::{Map, Value, json};
use spq_columns::{Result, UniqueNames, value_type};

use super::mvt;

/// The attribute that says how many features a point stands for. It is left out where that is 1.
const COUNT: &str = "point_count";

/// The name and the attributes that all tiles of a map share.
#[derive(Debug, Clone)]
pub struct Layer {
    pub(super) name: String,
    /// The columns' names, and last that of the count.
    pub(super) keys: Vec<String>,
    types: Vec<DataType>,
    /// By column: whether the points of a crowded tile keep it.
    pub(super) is_kept: Vec<bool>,
}

/// The type in which a tile holds a column's values.
fn tile_type(column: &DataType) -> DataType {
    match value_type(column) {
        DataType::Boolean => DataType::Boolean,
        // Not every such number fits a signed one.
        DataType::UInt64 => DataType::UInt64,
        integer if integer.is_integer() => DataType::Int64,
        number if number.is_numeric() => DataType::Float64,
        _ => DataType::Utf8,
    }
}

impl Layer {
    /// A layer with the columns of `attributes`. The points of a crowded tile keep only those named in `kept`.
    pub fn new(name: &str, attributes: &Schema, kept: &[String]) -> Layer {
        let (mut names, fields) = (UniqueNames::default(), attributes.fields().iter());
        names.reserve(COUNT);
        let mut keys: Vec<_> = fields.clone().map(|field| names.take(field.name())).collect();
        keys.push(COUNT.to_owned());
        Layer {
            name: name.to_owned(),
            keys,
            types: fields.clone().map(|field| tile_type(field.data_type())).collect(),
            is_kept: fields.map(|field| kept.contains(field.name())).collect(),
        }
    }

    /// Its entry in TileJSON's `vector_layers`.
    pub fn to_json(&self, zooms: [u8; 2]) -> Value {
        let kind = |own: &DataType| match own {
            DataType::Boolean => "Boolean",
            DataType::Utf8 => "String",
            _ => "Number",
        };
        let kinds = self.types.iter().map(kind).chain(["Number"]);
        let fields: Map<_, _> = self.keys.iter().cloned().zip(kinds.map(Value::from)).collect();
        json!({ "id": self.name, "fields": fields, "minzoom": zooms[0], "maxzoom": zooms[1] })
    }
}

/// The tags of one row: for each value that is not null, its column, its length and its protobuf message.
pub(super) fn each_tag(mut tags: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    std::iter::from_fn(move || {
        let [column, length] = [(); 2].map(|()| {
            let (word, rest) = tags.split_first_chunk()?;
            tags = rest;
            Some(u32::from_le_bytes(*word) as usize)
        });
        Some((column?, tags.split_off(..length?)?))
    })
}

/// Adds a tag as [`each_tag`] reads it.
pub(super) fn put_tag(column: usize, out: &mut Vec<u8>, message: impl FnOnce(&mut Vec<u8>)) {
    out.extend([column as u32, 0].map(u32::to_le_bytes).as_flattened());
    let start = out.len();
    message(out);
    let length = (out.len() - start) as u32;
    out[start - 4..start].copy_from_slice(&length.to_le_bytes());
}

/// A batch's columns in the types that tiles have.
pub(super) struct TagColumns(Vec<ArrayRef>);

impl TagColumns {
    pub(super) fn new(attributes: &RecordBatch) -> Result<TagColumns> {
        let convert = |column: &ArrayRef| -> Result<ArrayRef> {
            let to = tile_type(column.data_type());
            if to != DataType::Utf8 || value_type(column.data_type()).is_string() {
                return Ok(cast(column, &to)?);
            }
            // A cast refuses structs and maps, and takes bytes for text.
            let (text, nulls) =
                (ArrayFormatter::try_new(column, &FormatOptions::new())?, column.logical_nulls());
            let is_valid = |row: usize| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
            let texts =
                (0..column.len()).map(|row| is_valid(row).then(|| text.value(row).to_string()));
            Ok(std::sync::Arc::new(arrow_array::StringArray::from_iter(texts)))
        };
        attributes.columns().iter().map(convert).collect::<Result<_>>().map(TagColumns)
    }

    pub(super) fn put(&self, row: usize, out: &mut Vec<u8>) {
        for (position, column) in self.0.iter().enumerate().filter(|(_, own)| own.is_valid(row)) {
            put_tag(position, out, |out| match column.data_type() {
                DataType::Boolean => mvt::put_boolean(column.as_boolean().value(row), out),
                DataType::Int64 => {
                    mvt::put_integer(column.as_primitive::<Int64Type>().value(row), out)
                }
                DataType::UInt64 => mvt::put_unsigned(
                    column.as_primitive::<arrow_array::types::UInt64Type>().value(row),
                    out,
                ),
                DataType::Float64 => {
                    mvt::put_number(column.as_primitive::<Float64Type>().value(row), out)
                }
                _ => mvt::put_text(column.as_string::<i32>().value(row), out),
            });
        }
    }
}
