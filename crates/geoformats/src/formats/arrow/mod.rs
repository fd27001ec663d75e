//! Arrow IPC: files and streams in, files out.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_ipc::writer::{FileWriter, StreamWriter};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use geoschema::arrow::is_geometry;

use crate::files::{Input, Output};
use crate::interface::{Layer, Opened, Sink};
use crate::report::Report;
use crate::table::from_arrow;
use crate::{Result, geometry};

fn batches(input: &Input) -> Result<Box<dyn RecordBatchReader + Send>> {
    Ok(match input.head(6)? == b"ARROW1" {
        true => Box::new(FileReader::try_new(input.buffered()?, None)?),
        false => Box::new(StreamReader::try_new(input.buffered()?, None)?),
    })
}

pub(crate) fn open(input: Input, report: &Arc<Report>) -> Result<Opened> {
    report.total.store(input.cursor()?.len, Relaxed);
    from_arrow::open(&batches(&input)?.schema(), report, move || batches(&input))
}

enum Framing {
    File(FileWriter<Output>),
    Stream(StreamWriter<Output>),
}

struct ArrowSink {
    writer: Framing,
    schema: SchemaRef,
}

/// A file allows one dictionary for each column, and batches bring their own.
fn without_dictionary(field: &Field) -> Field {
    let inner = |field: &Arc<Field>| Arc::new(without_dictionary(field));
    field.clone().with_data_type(match field.data_type() {
        DataType::Dictionary(_, values) => values.as_ref().clone(),
        DataType::List(item) => DataType::List(inner(item)),
        DataType::LargeList(item) => DataType::LargeList(inner(item)),
        DataType::Map(entries, sorted) => DataType::Map(inner(entries), *sorted),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(inner).collect()),
        other => other.clone(),
    })
}

/// Writes the streaming format if `streaming`, since readers of a pipe cannot seek to a footer.
pub(crate) fn create(output: Output, layer: Layer, streaming: bool) -> Result<Box<dyn Sink>> {
    let written = |field: &Arc<Field>| match is_geometry(field) {
        true => field.as_ref().clone().with_data_type(DataType::Binary),
        false if streaming => field.as_ref().clone(),
        false => without_dictionary(field),
    };
    let fields: Vec<_> = layer.schema.fields().iter().map(written).collect();
    if fields
        .iter()
        .zip(layer.schema.fields())
        .any(|(new, old)| !is_geometry(old) && new != old.as_ref())
    {
        layer.warnings.add("dictionary columns are written as their plain values");
    }
    let schema = Arc::new(Schema::new_with_metadata(fields, layer.schema.metadata().clone()));
    let writer = match streaming {
        true => Framing::Stream(StreamWriter::try_new(output, &schema)?),
        false => Framing::File(FileWriter::try_new(output, &schema)?),
    };
    Ok(Box::new(ArrowSink { writer, schema }))
}

impl Sink for ArrowSink {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        let columns =
            self.schema.fields().iter().zip(batch.columns()).map(
                |(field, array)| match is_geometry(field) {
                    true => Ok(geometry::normalise(array, first_row)?.0),
                    false => Ok(arrow_cast::cast(array, field.data_type())?),
                },
            );
        let batch = RecordBatch::try_new(self.schema.clone(), columns.collect::<Result<_>>()?)?;
        match &mut self.writer {
            Framing::File(writer) => Ok(writer.write(&batch)?),
            Framing::Stream(writer) => Ok(writer.write(&batch)?),
        }
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let output = match self.writer {
            Framing::File(writer) => writer.into_inner()?,
            Framing::Stream(writer) => writer.into_inner()?,
        };
        Ok(output.commit()?)
    }
}
