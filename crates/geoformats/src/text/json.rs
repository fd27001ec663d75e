//! Arrow values as JSON text.

use std::sync::LazyLock;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef};
use arrow_json::writer::{EncoderOptions, NullableEncoder, make_encoder};
use arrow_schema::extension::{EXTENSION_TYPE_METADATA_KEY, EXTENSION_TYPE_NAME_KEY};
use arrow_schema::{DataType, FieldRef};

use crate::Result;

/// Arrow's extension type for text that holds JSON.
const JSON_EXTENSION: &str = "arrow.json";
/// Marks, in a field's metadata, text in which whatever parses as JSON stands for that JSON.
pub(crate) const MIXED_KEY: &str = "geojson:mixed";

pub(crate) fn json_field(mut field: arrow_schema::Field) -> arrow_schema::Field {
    field.metadata_mut().insert(EXTENSION_TYPE_NAME_KEY.to_owned(), JSON_EXTENSION.to_owned());
    field.metadata_mut().insert(EXTENSION_TYPE_METADATA_KEY.to_owned(), String::new());
    field
}

pub(crate) fn is_json(field: &arrow_schema::Field) -> bool {
    field.extension_type_name() == Some(JSON_EXTENSION)
}

/// The shortest text that parses back to the same finite number.
pub(crate) fn put_float(out: &mut Vec<u8>, value: f64) {
    out.extend_from_slice(ryu::Buffer::new().format_finite(value).as_bytes());
}

pub(crate) fn put_string(out: &mut Vec<u8>, text: &str) {
    serde_json::to_writer(out, text).expect("a string always goes into a vector");
}

/// Writes one column's values.
pub(crate) struct JsonColumn<'a> {
    encoder: NullableEncoder<'a>,
    /// Text that is JSON already.
    verbatim: Option<ArrayRef>,
}

impl<'a> JsonColumn<'a> {
    pub(crate) fn new(field: &'a FieldRef, array: &'a ArrayRef) -> Result<JsonColumn<'a>> {
        static OPTIONS: LazyLock<EncoderOptions> =
            LazyLock::new(|| EncoderOptions::default().with_explicit_nulls(true));
        let encoder = make_encoder(field, array, &OPTIONS)
            .map_err(|error| crate::Error::from(error).in_column(field.name()))?;
        let verbatim = (is_json(field) || field.metadata().contains_key(MIXED_KEY))
            .then(|| arrow_cast::cast(array, &DataType::Utf8))
            .transpose()?;
        Ok(JsonColumn { encoder, verbatim })
    }

    pub(crate) fn is_null(&self, row: usize) -> bool {
        self.encoder.is_null(row)
    }

    pub(crate) fn put(&mut self, row: usize, out: &mut Vec<u8>) {
        if self.is_null(row) {
            return out.extend_from_slice(b"null");
        }
        let text = self.verbatim.as_ref().map(|array| array.as_string::<i32>().value(row));
        // Text that only claims to be JSON must not break out of its place.
        match text.filter(|text| serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()) {
            Some(text) => out.extend(text.bytes().filter(|byte| !matches!(byte, b'\n' | b'\r'))),
            None => self.encoder.encode(row, out),
        }
    }
}

/// How many values of a float column are NaN or infinite.
pub(crate) fn count_non_finite(array: &dyn Array) -> usize {
    match array.data_type() {
        DataType::Float32 => {
            array.as_primitive::<Float32Type>().iter().flatten().filter(|v| !v.is_finite()).count()
        }
        DataType::Float64 => {
            array.as_primitive::<Float64Type>().iter().flatten().filter(|v| !v.is_finite()).count()
        }
        _ => 0,
    }
}
