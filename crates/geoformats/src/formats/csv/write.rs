use std::borrow::Cow;

use arrow_array::{Array, RecordBatch};
use rayon::prelude::*;
use spq_columns::value_type;

use crate::files::Output;
use crate::interface::{Layer, Sink};
use crate::table::names::is_first_choice;
use crate::text::plain::is_bytes;
use crate::text::values::as_text;
use crate::{Crs, Result, geometry};

struct CsvSink {
    writer: csv::Writer<Output>,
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

pub(crate) fn create(output: Output, layer: Layer, delimiter: u8) -> Result<Box<dyn Sink>> {
    if !matches!(layer.geometry.crs, Crs::Absent | Crs::Unknown) {
        layer.warnings.add(format!(
            "CSV cannot hold the CRS, which is {}; --crs gives it back on reading",
            layer.geometry.crs
        ));
    }
    layer.warn_of_lost_edges_and_epoch("CSV");
    let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(output);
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
    Ok(Box::new(CsvSink { writer, layer }))
}

/// The crate's own conversion hides the kind, and a closed pipe must stay recognisable.
fn io_error(error: csv::Error) -> std::io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => std::io::Error::other(format!("{other:?}")),
    }
}

impl Sink for CsvSink {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        let fields = self.layer.schema.fields();
        let columns = batch
            .columns()
            .par_iter()
            .zip(&fields[..])
            .map(|(array, field)| as_text(field, array, first_row, &self.layer.warnings));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        for row in 0..batch.num_rows() {
            for (column, field) in columns.iter().zip(fields) {
                let text = if column.is_valid(row) { column.value(row) } else { "" };
                let values = value_type(field.data_type());
                let text = if values.is_numeric() || values.is_temporal() {
                    text.into()
                } else {
                    defused(text, &self.layer)
                };
                self.writer.write_field(&*text).map_err(io_error)?;
            }
            self.writer.write_record(None::<&[u8]>).map_err(io_error)?;
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        Ok(self.writer.into_inner().map_err(|error| error.into_error())?.commit()?)
    }
}
