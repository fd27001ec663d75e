//! Values that are not nested, as text.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, LargeStringArray};
use arrow_schema::{DataType, Field};
use spq_columns::{is_enum, is_uuid, value_type};

use super::times;
use crate::Result;

/// Whether a field's values are bytes that have no text of their own.
pub(crate) fn is_bytes(field: &Field) -> bool {
    let values = value_type(field.data_type());
    (values.is_binary() || matches!(values, DataType::FixedSizeBinary(_)))
        && !is_uuid(field)
        && !is_enum(field)
}

fn hexadecimal(bytes: &[u8], dashes_before: &[usize]) -> String {
    let mut text = const_hex::encode(bytes);
    for &byte in dashes_before.iter().rev().filter(|&&byte| byte < bytes.len()) {
        text.insert(2 * byte, '-');
    }
    text
}

/// Bytes become hexadecimal, times ISO 8601, and floats the shortest text that parses back to them.
/// `array` has no dictionary.
pub(super) fn as_text(field: &Field, array: &ArrayRef) -> Result<LargeStringArray> {
    if is_bytes(field) || is_uuid(field) {
        let dashes: &[usize] = if is_uuid(field) { &[4, 6, 8, 10] } else { &[] };
        let bytes = arrow_cast::cast(array, &DataType::LargeBinary)?;
        return Ok(bytes
            .as_binary::<i64>()
            .iter()
            .map(|bytes| Some(hexadecimal(bytes?, dashes)))
            .collect());
    }
    let strict = arrow_cast::CastOptions { safe: false, ..Default::default() };
    let mut text = match times::as_text(field, array)? {
        Some(text) => text,
        None => {
            arrow_cast::cast_with_options(array, &DataType::LargeUtf8, &strict)?.as_string().clone()
        }
    };
    // Builders start with room for a thousand rows, which adds up over a few rows of many columns.
    text.shrink_to_fit();
    Ok(text)
}
