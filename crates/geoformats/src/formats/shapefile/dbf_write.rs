//! A `.dbf` in UTF-8, each field as wide as its longest value.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, LargeStringArray};
use arrow_schema::{DataType, FieldRef};
use spq_columns::{UniqueNames, is_json, value_type};

use crate::interface::Layer;
use crate::text::values::as_text;
use crate::{Error, Result};

const MAX_NAME: usize = 10;
const MAX_WIDTH: usize = 254;
const FLOAT_WIDTH: usize = 24;

struct FieldWriter {
    field: FieldRef,
    name: String,
    kind: u8,
    width: usize,
    decimals: u8,
}

pub(super) struct TableWriter(Vec<FieldWriter>);

fn cut(text: &str, most: usize) -> &str {
    &text[..text.floor_char_boundary(most)]
}

impl TableWriter {
    pub(super) fn new(layer: &Layer) -> TableWriter {
        let mut columns: Vec<FieldWriter> = Vec::new();
        let mut names = UniqueNames::ignoring_case().counting_from_one().max_bytes(MAX_NAME);
        names.reserve("");
        // A name that fits is kept, even if an earlier, longer name would be cut to the same.
        let fitting: Vec<_> =
            layer.attributes().map(|(_, field)| names.reserve(field.name())).collect();
        for ((_, field), fits) in layer.attributes().zip(fitting) {
            let name = if fits { field.name().clone() } else { names.take(field.name()) };
            if name != *field.name() {
                layer.warnings.add(format!("a Shapefile's names have at most {MAX_NAME} bytes and ignore case, so `{}` is written as `{name}`", field.name()));
            }
            let (kind, width, decimals) = match value_type(field.data_type()) {
                DataType::Boolean => (b'L', 1, 0),
                DataType::Date32 | DataType::Date64 => (b'D', 8, 0),
                integer if integer.is_integer() => (b'N', 1, 0),
                number if number.is_numeric() => (b'N', FLOAT_WIDTH, 15),
                other => {
                    if !other.is_string() && !other.is_null() || is_json(field) {
                        layer.warn_of_text("a Shapefile", field);
                    }
                    (b'C', 1, 0)
                }
            };
            columns.push(FieldWriter { field: field.clone(), name, kind, width, decimals });
        }
        if columns.len() > 255 {
            layer.warnings.add("many readers take at most 255 columns in a Shapefile");
        }
        TableWriter(columns)
    }

    /// Formats the attributes as the text of their cells. Also returns the length in bytes of each column's
    /// longest cell.
    pub(super) fn cells<'a>(
        &self,
        arrays: impl Iterator<Item = &'a ArrayRef>,
        first_row: u64,
        layer: &Layer,
    ) -> Result<(Vec<ArrayRef>, Vec<usize>)> {
        let measure = |(column, array): (&FieldWriter, &ArrayRef)| {
            let (text, name) =
                (as_text(&column.field, array, first_row, &layer.warnings)?, column.field.name());
            let cells: LargeStringArray = match column.kind {
                b'L' => {
                    text.iter().map(|text| Some(if text? == "true" { "T" } else { "F" })).collect()
                }
                b'D' => text
                    .iter()
                    .map(|text| Some(text.filter(|date| date.len() == 10)?.replace('-', "")))
                    .collect(),
                b'N' if column.decimals == 0 => text.clone(),
                b'N' => text
                    .iter()
                    .map(|text| {
                        text.filter(|number| number.ends_with(|c: char| c.is_ascii_digit()))
                    })
                    .collect(),
                _ => text.clone(),
            };
            let lengths = || cells.iter().flatten().map(str::len);
            layer.warnings.add_rows(
                format!("values of `{name}` that a Shapefile cannot hold are written as null"),
                cells.null_count() - text.null_count(),
            );
            layer.warnings.add_rows(
                format!("a Shapefile's text has at most {MAX_WIDTH} bytes, so `{name}` is cut"),
                lengths().filter(|&len| len > MAX_WIDTH).count(),
            );
            let longest = lengths().max().unwrap_or(0);
            Ok((Arc::new(cells) as ArrayRef, longest))
        };
        self.0.iter().zip(arrays).map(measure).collect()
    }

    pub(super) fn widen(&mut self, longest: &[usize]) {
        for (column, &longest) in self.0.iter_mut().zip(longest) {
            column.width = column.width.max(longest).min(MAX_WIDTH);
        }
    }

    pub(super) fn record_len(&self) -> usize {
        1 + self.0.iter().map(|column| column.width).sum::<usize>()
    }

    pub(super) fn header(&self, records: u64) -> Result<Vec<u8>> {
        let short = |len: usize| {
            u16::try_from(len)
                .map(u16::to_le_bytes)
                .map_err(|_| Error::data("the columns are too many or too wide for a Shapefile"))
        };
        // dBASE III, with a fixed date so that equal input gives equal bytes.
        let mut header = [
            &[3, 100, 1, 1][..],
            &(records as u32).to_le_bytes(),
            &short(32 * self.0.len() + 33)?,
            &short(self.record_len())?,
            &[0; 20],
        ]
        .concat();
        for column in &self.0 {
            let mut descriptor = [0; 32];
            descriptor[..column.name.len()].copy_from_slice(column.name.as_bytes());
            (descriptor[11], descriptor[16], descriptor[17]) =
                (column.kind, column.width as u8, column.decimals);
            header.extend(descriptor);
        }
        header.push(b'\r');
        Ok(header)
    }

    pub(super) fn records(&self, cells: &[ArrayRef], rows: usize) -> Vec<u8> {
        let (mut records, mut start) = (vec![b' '; rows * self.record_len()], 1);
        let len = self.record_len();
        for (column, cells) in self.0.iter().zip(cells) {
            let null = if column.kind == b'L' { "?" } else { "" };
            for (record, cell) in records.chunks_mut(len).zip(cells.as_string::<i64>()) {
                let text = cell.map_or(null, |cell| cut(cell, column.width));
                let lead = if column.kind == b'N' { column.width - text.len() } else { 0 };
                record[start + lead..][..text.len()].copy_from_slice(text.as_bytes());
            }
            start += column.width;
        }
        records
    }
}
