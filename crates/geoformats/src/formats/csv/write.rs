use std::borrow::Cow;
use std::io::Write;

use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::FieldRef;
use rayon::prelude::*;
use spq_columns::value_type;

use crate::files::Output;
use crate::interface::{Layer, Sink};
use crate::table::names::is_first_choice;
use crate::text::plain::is_bytes;
use crate::text::values::as_text;
use crate::{Crs, Result, geometry};

struct CsvSink {
    output: Output,
    delimiter: u8,
    layer: Layer,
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
    let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(&mut output);
    let mut names: Vec<_> =
        layer.schema.fields().iter().map(|field| field.name().clone()).collect();
    // The one name under which GDAL and QGIS look for geometry.
    names[layer.primary] = "WKT".to_owned();
    for (index, field) in layer.attributes() {
        if is_bytes(field) || value_type(field.data_type()).is_nested() {
            layer.warn_of_text("CSV", field);
        }
        if is_first_choice(field.name()) {
            let is_taken = |name: &str| {
                is_first_choice(name) || names.iter().any(|other| other.eq_ignore_ascii_case(name))
            };
            names[index] = geometry::unused_name(field.name(), is_taken);
            layer.warnings.add(format!(
                "readers of CSV would take `{}` for the geometry, so it is written as `{}`",
                field.name(),
                names[index]
            ));
        }
    }
    for name in &names {
        writer.write_field(&*defused(name, &layer)).map_err(io_error)?;
    }
    writer.write_record(None::<&[u8]>).map_err(io_error)?;
    writer.into_inner().map_err(|error| error.into_error())?;
    Ok(Box::new(CsvSink { output, delimiter, layer }))
}

/// The crate's own conversion hides the kind, and a closed pipe must stay recognisable.
fn io_error(error: csv::Error) -> std::io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => std::io::Error::other(format!("{other:?}")),
    }
}

fn lines(batch: &RecordBatch, first_row: u64, delimiter: u8, layer: &Layer) -> Result<Vec<u8>> {
    let column = |(array, field): (&ArrayRef, &FieldRef)| {
        let values = value_type(field.data_type());
        let is_harmless = values.is_numeric() || values.is_temporal();
        Ok((as_text(field, array, first_row, &layer.warnings)?, is_harmless))
    };
    let columns: Vec<_> =
        batch.columns().iter().zip(layer.schema.fields()).map(column).collect::<Result<_>>()?;
    let room = columns.iter().map(|(column, _)| column.values().len() + 3 * column.len()).sum();
    let mut writer =
        csv::WriterBuilder::new().delimiter(delimiter).from_writer(Vec::with_capacity(room));
    for row in 0..batch.num_rows() {
        for (column, is_harmless) in &columns {
            let text = if column.is_valid(row) { column.value(row) } else { "" };
            let text = if *is_harmless { text.into() } else { defused(text, layer) };
            writer.write_field(&*text).map_err(io_error)?;
        }
        writer.write_record(None::<&[u8]>).map_err(io_error)?;
    }
    Ok(writer.into_inner().map_err(|error| error.into_error())?)
}

impl Sink for CsvSink {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        let (rows, delimiter, layer) = (batch.num_rows(), self.delimiter, &self.layer);
        let share = rows.div_ceil(4 * rayon::current_num_threads()).max(1);
        let of_share = |start: usize| {
            lines(
                &batch.slice(start, share.min(rows - start)),
                first_row + start as u64,
                delimiter,
                layer,
            )
        };
        let shares: Vec<_> = (0..rows).into_par_iter().step_by(share).map(of_share).collect();
        shares.into_iter().try_for_each(|lines| Ok(self.output.write_all(&lines?)?))
    }

    fn finish(self: Box<Self>) -> Result<()> {
        Ok(self.output.commit()?)
    }
}
