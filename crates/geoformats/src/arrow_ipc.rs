//! Arrow IPC: files and streams in, files out.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_ipc::writer::{FileWriter, StreamWriter};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use geoschema::arrow::is_geometry;

use crate::geoarrow::{Converter, Role};
use crate::input::Input;
use crate::output::Output;
use crate::reader::{Batches, Opened};
use crate::report::Report;
use crate::writer::{Layer, Sink};
use crate::{Result, geometry, geoparquet};

fn batches(input: &Input) -> Result<Box<dyn RecordBatchReader + Send>> {
    Ok(match input.head(6)? == b"ARROW1" {
        true => Box::new(FileReader::try_new(input.buffered()?, None)?),
        false => Box::new(StreamReader::try_new(input.buffered()?, None)?),
    })
}

pub(crate) fn open(input: Input, report: &Arc<Report>) -> Result<Opened> {
    let schema = batches(&input)?.schema();
    let mut roles =
        schema.fields().iter().map(|field| Role::of_field(field)).collect::<Result<Vec<_>>>()?;
    // GeoPandas's Feather files carry GeoParquet's metadata.
    let primary = geoparquet::apply_metadata(&schema, &mut roles)?;
    let converter = Converter::new(&schema, roles, primary.as_deref());
    let (schema, report) = (converter.schema.as_ref().clone(), report.clone());
    let start = move || {
        report.total.store(input.cursor()?.len, Relaxed);
        let mut rows = 0;
        Ok(Box::new(batches(&input)?.map(move |batch| {
            let batch = batch?.project(&converter.kept)?;
            let bytes = batch
                .columns()
                .iter()
                .filter_map(|array| array.to_data().get_slice_memory_size().ok());
            report.done.fetch_add(bytes.sum::<usize>() as u64, Relaxed);
            rows += batch.num_rows() as u64;
            converter.convert(&batch, rows - batch.num_rows() as u64, &report)
        })) as Batches)
    };
    Ok(Opened { schema, start: Box::new(start) })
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
