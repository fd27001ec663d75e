//! Attributes as JSON, which JavaScript turns into objects faster than it could build them.

use std::io::Write;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type, UInt64Type};
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_cast::cast;
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{DataType, Fields};
use serde_json::{Value, json};
use spq_columns::{item, unpack};

use crate::error::Result;

/// JavaScript's numbers hold every integer up to this.
const MAX_SAFE_INTEGER: u64 = (1 << 53) - 1;

enum Values {
    /// Booleans, 64-bit integers, doubles or text.
    Flat(ArrayRef),
    /// What JSON has no type for, such as dates, decimals and bytes. It becomes text.
    Formatted(Vec<String>),
    List(OffsetBuffer<i64>, Box<Column>),
    Struct(Vec<(String, Column)>),
    Map(OffsetBuffer<i32>, Vec<String>, Box<Column>),
}

struct Column {
    nulls: Option<NullBuffer>,
    values: Values,
}

fn formatted(array: &dyn Array) -> Result<Vec<String>> {
    let text = ArrayFormatter::try_new(array, &FormatOptions::new())?;
    Ok((0..array.len()).map(|row| text.value(row).try_to_string()).collect::<Result<_, _>>()?)
}

fn members(fields: &Fields, arrays: &[ArrayRef]) -> Result<Values> {
    let each = fields
        .iter()
        .zip(arrays)
        .map(|(field, array)| Ok((field.name().clone(), Column::new(array)?)));
    each.collect::<Result<_>>().map(Values::Struct)
}

impl Column {
    fn new(array: &ArrayRef) -> Result<Column> {
        let array = unpack(array)?;
        let values = match array.data_type() {
            DataType::Boolean | DataType::UInt64 => Values::Flat(array.clone()),
            own if own.is_integer() => Values::Flat(cast(&array, &DataType::Int64)?),
            own if own.is_floating() => Values::Flat(cast(&array, &DataType::Float64)?),
            own if own.is_string() => Values::Flat(cast(&array, &DataType::Utf8)?),
            DataType::Struct(fields) => members(fields, array.as_struct().columns())?,
            DataType::Map(..) => {
                let map = array.as_map();
                Values::Map(
                    map.offsets().clone(),
                    formatted(map.keys())?,
                    Column::new(map.values())?.into(),
                )
            }
            own if let Some(item) = item(own) => {
                let list = cast(&array, &DataType::LargeList(item.clone()))?;
                let list = list.as_list::<i64>();
                Values::List(list.offsets().clone(), Column::new(list.values())?.into())
            }
            _ => Values::Formatted(formatted(&array)?),
        };
        Ok(Column { nulls: array.logical_nulls(), values })
    }
}

#[derive(Clone, Copy)]
enum Key<'a> {
    Name(&'a str),
    Index(usize),
}

#[derive(Default)]
struct Writer<'a> {
    text: Vec<u8>,
    path: Vec<Key<'a>>,
    corrections: Vec<Value>,
}

impl<'a> Writer<'a> {
    fn put(&mut self, value: impl serde::Serialize) {
        // Writing to memory cannot fail.
        let _ = serde_json::to_writer(&mut self.text, &value);
    }

    /// Notes a value that `JSON.parse` will get wrong.
    fn correct(&mut self, kind: &str, text: String) {
        let key = |key: &Key| match *key {
            Key::Name(name) => json!(name),
            Key::Index(index) => json!(index),
        };
        self.corrections.push(json!({ "path": Vec::from_iter(self.path.iter().map(key)), "kind": kind, "text": text }));
    }

    fn put_integer(&mut self, integer: i128) {
        let _ = write!(self.text, "{integer}");
        if integer.unsigned_abs() > MAX_SAFE_INTEGER.into() {
            self.correct("bigint", integer.to_string());
        }
    }

    fn put_all(
        &mut self,
        brackets: &[u8; 2],
        members: &mut dyn Iterator<Item = (Key<'a>, &'a Column, usize)>,
    ) {
        self.text.push(brackets[0]);
        for (position, (key, column, row)) in members.enumerate() {
            self.text.extend((position > 0).then_some(b','));
            if let Key::Name(name) = key {
                self.put(name);
                self.text.push(b':');
            }
            self.put_at(key, column, row);
        }
        self.text.push(brackets[1]);
    }

    fn put_at(&mut self, key: Key<'a>, column: &'a Column, row: usize) {
        self.path.push(key);
        match &column.values {
            _ if column.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) => self.put(()),
            Values::Flat(array) => match array.data_type() {
                DataType::Boolean => self.put(array.as_boolean().value(row)),
                DataType::Int64 => {
                    self.put_integer(array.as_primitive::<Int64Type>().value(row).into())
                }
                DataType::UInt64 => {
                    self.put_integer(array.as_primitive::<UInt64Type>().value(row).into())
                }
                DataType::Float64 => {
                    let number = array.as_primitive::<Float64Type>().value(row);
                    self.put(number);
                    if !number.is_finite() {
                        self.correct("number", number.to_string().replace("inf", "Infinity"));
                    }
                }
                _ => self.put(array.as_string::<i32>().value(row)),
            },
            Values::Formatted(texts) => self.put(&texts[row]),
            Values::List(offsets, items) => {
                let rows = (offsets[row] as usize..offsets[row + 1] as usize).enumerate();
                self.put_all(
                    b"[]",
                    &mut rows.map(|(index, row)| (Key::Index(index), &**items, row)),
                );
            }
            Values::Struct(members) => self
                .put_all(b"{}", &mut members.iter().map(|(name, own)| (Key::Name(name), own, row))),
            Values::Map(offsets, keys, values) => {
                let rows = offsets[row] as usize..offsets[row + 1] as usize;
                self.put_all(b"{}", &mut rows.map(|row| (Key::Name(&keys[row]), &**values, row)));
            }
        }
        self.path.pop();
    }
}

/// An object for each row, with `,\n` between them. With those come the values that JSON or JavaScript's numbers cannot
/// hold, each with its path from the list of rows.
pub(crate) fn to_json(batch: &RecordBatch) -> Result<(Vec<u8>, Vec<Value>)> {
    let rows =
        Column { nulls: None, values: members(batch.schema_ref().fields(), batch.columns())? };
    let mut writer = Writer::default();
    for row in 0..batch.num_rows() {
        writer.text.extend(if row > 0 { &b",\n"[..] } else { b"" });
        writer.put_at(Key::Index(row), &rows, row);
    }
    Ok((writer.text, writer.corrections))
}
