//! A `.dbf` in UTF-8, each field as wide as its longest value.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, LargeStringArray};
use arrow_schema::{DataType, FieldRef};
use spq_columns::{is_json, value_type};

use crate::interface::Layer;
use crate::text::values::as_text;
use crate::{Error, Result};

const MAX_NAME: usize = 10;
const MAX_WIDTH: usize = 254;
const FLOAT_WIDTH: usize = 24;

struct Column {
    field: FieldRef,
    name: String,
    kind: u8,
    width: usize,
    decimals: u8,
}

pub(super) struct TableWriter(Vec<Column>);

fn cut(text: &str, most: usize) -> &str {
    &text[..text.floor_char_boundary(most)]
}

impl TableWriter {
    pub(super) fn new(layer: &Layer) -> TableWriter {
        let mut columns: Vec<Column> = Vec::new();
        for (_, field) in layer.attributes() {
            // A name that fits keeps it, even against a longer one that comes earlier.
            let is_taken = |name: &str| {
                columns.iter().any(|column| column.name.eq_ignore_ascii_case(name))
                    || name != field.name()
                        && layer.attributes().any(|(_, other)| other.name() == name)
            };
            let suffixes =
                [String::new()].into_iter().chain((1..).map(|number| format!("_{number}")));
            let mut names = suffixes
                .map(|suffix| format!("{}{suffix}", cut(field.name(), MAX_NAME - suffix.len())));
            let name = names.find(|name| !name.is_empty() && !is_taken(name)).unwrap_or_default();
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
            columns.push(Column { field: field.clone(), name, kind, width, decimals });
        }
        if columns.len() > 255 {
            layer.warnings.add("many readers take at most 255 columns in a Shapefile");
        }
        TableWriter(columns)
    }

    /// The attributes as their cells will have them. Widens the fields to fit.
    pub(super) fn measure<'a>(
        &mut self,
        arrays: impl Iterator<Item = &'a ArrayRef>,
        first_row: u64,
        layer: &Layer,
    ) -> Result<Vec<ArrayRef>> {
        let measure = |(column, array): (&mut Column, &ArrayRef)| {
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
                b'N' => text
                    .iter()
                    .map(|text| text.filter(|number| number.parse().is_ok_and(f64::is_finite)))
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
            column.width = lengths().fold(column.width, usize::max).min(MAX_WIDTH);
            Ok(Arc::new(cells) as ArrayRef)
        };
        self.0.iter_mut().zip(arrays).map(measure).collect()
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

    pub(super) fn put(&self, cells: &[ArrayRef], row: usize, out: &mut Vec<u8>) {
        out.push(b' ');
        for (column, cells) in self.0.iter().zip(cells) {
            let text = match (cells.is_valid(row), column.kind) {
                (true, _) => cut(cells.as_string::<i64>().value(row), column.width),
                (false, b'L') => "?",
                (false, _) => "",
            };
            let (start, lead) =
                (out.len(), if column.kind == b'N' { column.width - text.len() } else { 0 });
            out.resize(start + column.width, b' ');
            out[start + lead..][..text.len()].copy_from_slice(text.as_bytes());
        }
    }
}
