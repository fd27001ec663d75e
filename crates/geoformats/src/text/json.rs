//! Arrow values as JSON text.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, LargeStringArray, OffsetSizeTrait};
use arrow_buffer::NullBuffer;
use arrow_schema::{DataType, Field};
use spq_columns::{is_json, unpack};

use super::{non_finite, plain};
use crate::{Error, Result};

/// Marks, in a field's metadata, text in which whatever parses as JSON stands for that JSON.
pub(crate) const MIXED_KEY: &str = "geojson:mixed";

/// The shortest text that parses back to the same finite number.
pub(crate) fn put_float(out: &mut Vec<u8>, value: f64) {
    out.extend_from_slice(zmij::Buffer::new().format_finite(value).as_bytes());
}

pub(crate) fn put_string(out: &mut Vec<u8>, text: &str) {
    serde_json::to_writer(out, text).expect("a string always goes into a vector");
}

enum JsonValues {
    /// Numbers and booleans, which need no quotes.
    Bare(LargeStringArray),
    Strings(LargeStringArray),
    /// Text that is JSON already.
    Verbatim(LargeStringArray),
    /// Each row's items, and for a map their keys.
    Items {
        rows: Vec<Range<usize>>,
        keys: Option<LargeStringArray>,
        items: Box<JsonColumn>,
    },
    Members(Vec<(String, JsonColumn)>),
}

/// Writes one column's values.
pub(crate) struct JsonColumn {
    values: JsonValues,
    nulls: Option<NullBuffer>,
}

/// Each row's range among the items that the rows cover, and those items.
fn covered<O: OffsetSizeTrait>(offsets: &[O], items: &dyn Array) -> (Vec<Range<usize>>, ArrayRef) {
    let at = |offset: &O| offset.as_usize() - offsets[0].as_usize();
    let rows = offsets.windows(2).map(|pair| at(&pair[0])..at(&pair[1])).collect();
    (rows, items.slice(offsets[0].as_usize(), at(&offsets[offsets.len() - 1])))
}

fn is_valid(json: &str) -> bool {
    serde_json::from_str::<serde::de::IgnoredAny>(json).is_ok()
}

/// Any column that is not geometry as text, with nested values as JSON, and the number of NaNs and
/// infinities inside those that became null.
pub(super) fn as_text(field: &Field, array: &ArrayRef) -> Result<(LargeStringArray, usize)> {
    let (array, mut lost) = (unpack(array)?, 0);
    if !array.data_type().is_nested() {
        return Ok((plain::as_text(field, &array)?, 0));
    }
    let column = JsonColumn::new(field, &array)?;
    let text = |row: usize| {
        let mut json = Vec::new();
        lost += column.put(row, &mut json);
        String::from_utf8(json).ok().filter(|_| !column.is_null(row))
    };
    let texts = (0..array.len()).map(text).collect();
    Ok((texts, lost))
}

impl JsonColumn {
    pub(crate) fn new(field: &Field, array: &ArrayRef) -> Result<JsonColumn> {
        let array = &unpack(array)?;
        let values = match array.data_type() {
            DataType::Struct(fields) => {
                let member = |(field, array): (&arrow_schema::FieldRef, _)| {
                    Ok((field.name().clone(), JsonColumn::new(field, array)?))
                };
                JsonValues::Members(
                    fields
                        .iter()
                        .zip(array.as_struct().columns())
                        .map(member)
                        .collect::<Result<_>>()?,
                )
            }
            DataType::Map(..) => {
                let (rows, entries) = covered(array.as_map().offsets(), array.as_map().entries());
                let ((key, value), entries) =
                    (array.as_map().entries_fields(), entries.as_struct());
                let items = Box::new(JsonColumn::new(value, entries.column(1))?);
                JsonValues::Items { rows, keys: Some(as_text(key, entries.column(0))?.0), items }
            }
            list if let Some(item) = spq_columns::item(list) => {
                let lists = arrow_cast::cast(array, &DataType::LargeList(item.clone()))?;
                let (rows, items) =
                    covered(lists.as_list::<i64>().offsets(), lists.as_list::<i64>().values());
                JsonValues::Items {
                    rows,
                    keys: None,
                    items: Box::new(JsonColumn::new(item, &items)?),
                }
            }
            DataType::Union(..) => {
                return Err(Error::data("a union type cannot be written as text"));
            }
            bare if bare.is_numeric() || *bare == DataType::Boolean => {
                JsonValues::Bare(plain::as_text(field, array)?)
            }
            _ if is_json(field) || field.metadata().contains_key(MIXED_KEY) => {
                JsonValues::Verbatim(plain::as_text(field, array)?)
            }
            _ => JsonValues::Strings(plain::as_text(field, array)?),
        };
        Ok(JsonColumn { values, nulls: array.logical_nulls() })
    }

    pub(crate) fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    /// Appends one row's JSON. Returns 1 if the value had a NaN or an infinity, which is written as null, and
    /// otherwise 0.
    pub(crate) fn put(&self, row: usize, out: &mut Vec<u8>) -> usize {
        let mut lost = 0;
        match &self.values {
            _ if self.is_null(row) => out.extend_from_slice(b"null"),
            JsonValues::Bare(texts) => {
                lost = usize::from(["NaN", "inf", "-inf"].contains(&texts.value(row)));
                out.extend_from_slice(if lost > 0 { b"null" } else { texts.value(row).as_bytes() });
            }
            JsonValues::Strings(texts) => put_string(out, texts.value(row)),
            JsonValues::Verbatim(texts) => {
                let text = texts.value(row);
                let json = if text.starts_with(['[', '{']) {
                    non_finite::with_nulls(text)
                } else {
                    text.into()
                };
                // Text that is marked as JSON but is not valid is quoted, so that it cannot break the
                // document around it.
                if is_valid(&json) {
                    lost = usize::from(json != text);
                    out.extend(json.bytes().filter(|byte| !matches!(byte, b'\n' | b'\r')));
                } else {
                    put_string(out, text);
                }
            }
            JsonValues::Items { rows, keys, items } => {
                let members = rows[row]
                    .clone()
                    .map(|item| (keys.as_ref().map(|keys| keys.value(item)), &**items, item));
                lost = put_nested(out, if keys.is_some() { b"{}" } else { b"[]" }, members);
            }
            JsonValues::Members(members) => {
                lost = put_nested(
                    out,
                    b"{}",
                    members.iter().map(|(name, column)| (Some(name.as_str()), column, row)),
                );
            }
        }
        lost
    }
}

fn put_nested<'a>(
    out: &mut Vec<u8>,
    brackets: &[u8; 2],
    members: impl Iterator<Item = (Option<&'a str>, &'a JsonColumn, usize)>,
) -> usize {
    let mut lost = 0;
    out.push(brackets[0]);
    for (index, (name, column, row)) in members.enumerate() {
        if index > 0 {
            out.push(b',');
        }
        if let Some(name) = name {
            put_string(out, name);
            out.push(b':');
        }
        lost |= column.put(row, out);
    }
    out.push(brackets[1]);
    lost
}
