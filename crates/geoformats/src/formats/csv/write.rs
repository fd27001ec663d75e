use std::borrow::Cow;

use arrow_array::{Array, RecordBatch};
use rayon::prelude::*;

use crate::files::Output;
use crate::interface::{Layer, Sink};
use crate::text::values::{as_text, is_bytes, value_type};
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
    // The one name under which GDAL and QGIS look for geometry.
    let is_taken =
        |name: &str| layer.attributes().any(|(_, field)| field.name().eq_ignore_ascii_case(name));
    let wkt = geometry::unused_name("WKT", is_taken);
    for (index, field) in layer.schema.fields().iter().enumerate() {
        if index != layer.primary
            && (is_bytes(field.data_type()) || value_type(field.data_type()).is_nested())
        {
            layer.warn_of_text("CSV", field);
        }
        let name = if index == layer.primary { &wkt } else { field.name() };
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
            .map(|(array, field)| as_text(field, array, first_row));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        for row in 0..batch.num_rows() {
            for (column, field) in columns.iter().zip(fields) {
                let text = if column.is_valid(row) { column.value(row) } else { "" };
                let text = if field.data_type().is_numeric() {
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
