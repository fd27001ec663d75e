//! Numbers for rows, which are equal where the rows' values are.

use arrow_array::{Array, ArrayRef};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use spq_columns::{Raw, Result};

use crate::hashing::HashMap;

enum Values<'a> {
    Flat(Raw),
    Nested(ArrayFormatter<'a>),
}

/// Gives each combination of values a number, counting from 0.
#[derive(Default)]
pub struct RowKeys(HashMap<Vec<u8>, u32>);

impl RowKeys {
    /// The numbers of the rows of `columns`, which have no dictionary at their top level.
    pub fn of(&mut self, columns: &[ArrayRef], rows: usize) -> Result<Vec<u32>> {
        if columns.is_empty() {
            return Ok(vec![0; rows]);
        }
        // A null inside a list must differ from any text.
        let options = FormatOptions::new().with_null("\0").with_quoted_strings(true);
        let mut values = Vec::new();
        for column in columns {
            let own = match column.data_type().is_nested() || column.data_type().is_null() {
                true => Values::Nested(ArrayFormatter::try_new(column, &options)?),
                false => Values::Flat(Raw::of(column)?),
            };
            values.push((column.logical_nulls(), own));
        }
        let (mut keys, mut bytes) = (Vec::with_capacity(rows), Vec::new());
        for row in 0..rows {
            bytes.clear();
            for (nulls, own) in &values {
                let (start, is_null) =
                    (bytes.len(), nulls.as_ref().is_some_and(|own| own.is_null(row)));
                match own {
                    _ if is_null => {}
                    Values::Flat(raw) => bytes.extend_from_slice(raw.get(row)),
                    Values::Nested(text) => bytes.extend(text.value(row).try_to_string()?.bytes()),
                }
                let length = if is_null { u32::MAX } else { (bytes.len() - start) as u32 };
                bytes.extend(length.to_le_bytes());
            }
            let next = self.0.len() as u32;
            keys.push(match self.0.get(&bytes) {
                Some(&key) => key,
                None => *self.0.entry(bytes.clone()).or_insert(next),
            });
        }
        Ok(keys)
    }
}
