use std::borrow::Cow;
use std::io::Write;

use arrow_array::{Array, RecordBatch};
use spq_columns::{UniqueNames, value_type};

use super::points::coordinates;
use crate::files::Output;
use crate::interface::{Layer, Sink, WriteBehind, in_parts};
use crate::table::names::is_first_choice;
use crate::text::plain::is_bytes;
use crate::text::values::as_text;
use crate::{Crs, Error, Result};

struct CsvSink {
    output: Output,
    delimiter: u8,
    layer: Layer,
    behind: WriteBehind,
}

/// A spreadsheet runs a cell that starts like a formula. An apostrophe makes it text.
fn defused<'a>(text: &'a str, layer: &Layer) -> Cow<'a, str> {
    let could_run =
        text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    if layer.options.raw_text || !could_run || text.parse().is_ok_and(f64::is_finite) {
        return text.into();
    }
    layer.warnings.add("text that a spreadsheet would run as a formula is written after an apostrophe; --raw leaves it as it is");
    format!("'{text}").into()
}

pub(crate) fn create(mut output: Output, layer: Layer, delimiter: u8) -> Result<Box<dyn Sink>> {
    if !matches!(layer.geometry.crs, Crs::Absent | Crs::Unknown) {
        layer.warnings.add(format!(
            "CSV cannot hold the CRS, which is {}; --crs gives it back on reading",
            layer.geometry.crs
        ));
    }
    layer.warn_of_lost_edges_and_epoch("CSV");
    let mut names: Vec<_> =
        layer.schema.fields().iter().map(|field| field.name().clone()).collect();
    // The one name under which GDAL and QGIS look for geometry.
    names[layer.primary] = "WKT".to_owned();
    let mut taken = UniqueNames::ignoring_case();
    names.iter().for_each(|name| _ = taken.reserve(name));
    for (index, field) in layer.attributes() {
        if is_bytes(field) || value_type(field.data_type()).is_nested() {
            layer.warn_of_text("CSV", field);
        }
        if is_first_choice(field.name()) {
            names[index] = taken.take(field.name());
            layer.warnings.add(format!(
                "readers of CSV would take `{}` for the geometry, so it is written as `{}`",
                field.name(),
                names[index]
            ));
        }
    }
    if let Some(points) = &layer.options.point_columns {
        names.remove(layer.primary);
        let is_taken = |name: &&String| {
            points[0] == points[1] || names.iter().any(|other| other.eq_ignore_ascii_case(name))
        };
        if let Some(name) = points.iter().find(is_taken) {
            return Err(Error::argument(format!(
                "there would be two columns `{name}`; choose another name, or --exclude the other"
            )));
        }
        names.splice(layer.primary..layer.primary, points.clone());
    }
    let mut header = Vec::new();
    put_line(&mut header, names.iter().map(|name| defused(name, &layer)), delimiter);
    output.write_all(&header)?;
    Ok(Box::new(CsvSink { output, delimiter, layer, behind: WriteBehind::default() }))
}

/// Quotes only the cells that need it.
fn put_line<'a>(out: &mut Vec<u8>, cells: impl Iterator<Item = Cow<'a, str>>, delimiter: u8) {
    let start = out.len();
    for cell in cells {
        let is_special =
            |byte: u8| (byte == delimiter) | (byte == b'"') | (byte == b'\n') | (byte == b'\r');
        let has_special =
            |bytes: &[u8]| bytes.iter().fold(false, |any, &byte| any | is_special(byte));
        if cell.as_bytes().chunks(64).any(has_special) {
            let doubled = if cell.contains('"') { cell.replace('"', "\"\"").into() } else { cell };
            [b"\"", doubled.as_bytes(), b"\""].iter().for_each(|part| out.extend_from_slice(part));
        } else {
            out.extend_from_slice(cell.as_bytes());
        }
        out.push(delimiter);
    }
    out.pop();
    // Readers skip an empty line.
    out.extend_from_slice(if out.len() == start { b"\"\"\n" } else { b"\n" });
}

fn lines(batch: &RecordBatch, first_row: u64, delimiter: u8, layer: &Layer) -> Result<Vec<u8>> {
    let mut columns = Vec::new();
    for (index, (array, field)) in batch.columns().iter().zip(layer.schema.fields()).enumerate() {
        if index == layer.primary && layer.options.point_columns.is_some() {
            columns.extend(
                coordinates(array, first_row, &layer.warnings)?
                    .into_iter()
                    .map(|axis| (axis, true)),
            );
            continue;
        }
        let values = value_type(field.data_type());
        let is_harmless = values.is_numeric() || values.is_temporal();
        columns.push((as_text(field, array, first_row, &layer.warnings)?, is_harmless));
    }
    let span = |offsets: &[i64]| (offsets[offsets.len() - 1] - offsets[0]) as usize;
    let room = columns.iter().map(|(column, _)| span(column.offsets()) + 3 * column.len()).sum();
    let mut out = Vec::with_capacity(room);
    for row in 0..batch.num_rows() {
        let cells = columns.iter().map(|(column, is_harmless)| {
            let text = if column.is_valid(row) { column.value(row) } else { "" };
            if *is_harmless { text.into() } else { defused(text, layer) }
        });
        put_line(&mut out, cells, delimiter);
    }
    Ok(out)
}

impl Sink for CsvSink {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        let (delimiter, layer) = (self.delimiter, &self.layer);
        let format = |part: &RecordBatch, first_row| lines(part, first_row, delimiter, layer);
        self.behind.write(&mut self.output, || in_parts(batch, first_row, format))
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.behind.flush(&mut self.output)?;
        Ok(self.output.commit()?)
    }
}
