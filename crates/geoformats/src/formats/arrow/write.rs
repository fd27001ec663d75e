use std::io::{BufWriter, Seek};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::{FileWriter, StreamWriter};
use arrow_schema::{DataType, FieldRef, Schema, SchemaRef};
use geoschema::arrow::is_geometry;
use spq_columns::{Dictionaries, Unused, compact};
use spq_storage::TempFile;

use crate::files::Output;
use crate::interface::{Layer, Sink};
use crate::{Error, Result, geometry};

const MOST_DICTIONARY_BYTES: usize = 32 << 20;

enum Framing {
    File(FileWriter<Output>),
    Stream(StreamWriter<Output>),
    /// An Arrow file has one dictionary for each column, but each batch brings its own. So the batches wait
    /// in a temporary stream until all entries are known.
    Waiting(StreamWriter<BufWriter<TempFile>>, Vec<Dictionaries>, Output),
}

struct ArrowSink {
    framing: Framing,
    schema: SchemaRef,
    layer: Layer,
}

/// Writes the streaming format if `streaming`, since readers of a pipe cannot seek to a footer.
pub(crate) fn create(output: Output, layer: Layer, streaming: bool) -> Result<Box<dyn Sink>> {
    let written = |field: &FieldRef| match is_geometry(field) {
        true => Arc::new(field.as_ref().clone().with_data_type(DataType::Binary)),
        false => field.clone(),
    };
    let fields: Vec<_> = layer.schema.fields().iter().map(written).collect();
    let schema = Arc::new(Schema::new_with_metadata(fields, layer.schema.metadata().clone()));
    let has_dictionary = schema
        .flattened_fields()
        .iter()
        .any(|field| matches!(field.data_type(), DataType::Dictionary(..)));
    let framing = if streaming {
        Framing::Stream(StreamWriter::try_new(output, &schema)?)
    } else if has_dictionary {
        let dictionaries =
            schema.fields().iter().map(|field| Dictionaries::new(field, MOST_DICTIONARY_BYTES));
        Framing::Waiting(
            StreamWriter::try_new_buffered(layer.options.temp_store.file()?, &schema)?,
            dictionaries.collect(),
            output,
        )
    } else {
        Framing::File(FileWriter::try_new(output, &schema)?)
    };
    Ok(Box::new(ArrowSink { framing, schema, layer }))
}

fn with_whole_dictionaries(
    mut waiting: TempFile,
    dictionaries: &[Dictionaries],
    output: Output,
    layer: &Layer,
) -> Result<Output> {
    let fields =
        dictionaries.iter().map(|column| column.field(true)).collect::<Result<Vec<_>, _>>()?;
    let schema = Arc::new(Schema::new_with_metadata(fields, layer.schema.metadata().clone()));
    dictionaries
        .iter()
        .filter_map(Dictionaries::warning)
        .for_each(|warning| layer.warnings.add(warning));
    let is_dictionary = |field: &FieldRef| matches!(field.data_type(), DataType::Dictionary(..));
    for (old, _) in layer
        .schema
        .fields()
        .iter()
        .zip(schema.fields())
        .filter(|(old, new)| is_dictionary(old) && !is_dictionary(new))
    {
        layer.warnings.add(format!(
            "the dictionary of `{}` is too large or nested, so its plain values are written",
            old.name()
        ));
    }
    waiting.rewind()?;
    let mut file = FileWriter::try_new(output, &schema)?;
    for batch in StreamReader::try_new_buffered(waiting, None)? {
        let arrays = dictionaries
            .iter()
            .zip(batch?.columns())
            .map(|(column, array)| column.apply(array))
            .collect::<Result<_, _>>()?;
        file.write(&RecordBatch::try_new(schema.clone(), arrays)?)?;
    }
    Ok(file.into_inner()?)
}

impl Sink for ArrowSink {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        // Each batch is written with all the buffers that its views point into.
        let compacted = batch.columns().iter().map(|array| compact(array, Unused::Buffers));
        let mut arrays = compacted.collect::<Result<Vec<_>, _>>()?;
        for (array, _) in
            arrays.iter_mut().zip(self.schema.fields()).filter(|(_, field)| is_geometry(field))
        {
            *array = arrow_cast::cast(&geometry::as_iso(array, first_row)?, &DataType::Binary)?;
        }
        let batch = RecordBatch::try_new(self.schema.clone(), arrays)?;
        match &mut self.framing {
            Framing::File(writer) => Ok(writer.write(&batch)?),
            Framing::Stream(writer) => Ok(writer.write(&batch)?),
            Framing::Waiting(writer, dictionaries, _) => {
                dictionaries
                    .iter_mut()
                    .zip(batch.columns())
                    .try_for_each(|(column, array)| column.note(array))?;
                Ok(writer.write(&batch)?)
            }
        }
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let output = match self.framing {
            Framing::File(writer) => writer.into_inner()?,
            Framing::Stream(writer) => writer.into_inner()?,
            Framing::Waiting(writer, dictionaries, output) => {
                let waiting = writer
                    .into_inner()?
                    .into_inner()
                    .map_err(|error| Error::from(error.into_error()))?;
                with_whole_dictionaries(waiting, &dictionaries, output, &self.layer)?
            }
        };
        Ok(output.commit()?)
    }
}
