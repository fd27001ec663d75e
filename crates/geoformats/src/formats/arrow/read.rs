use std::iter::Peekable;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::{ArrayRef, RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, Schema};
use spq_columns::pandas::RangeIndex;

use crate::files::Input;
use crate::interface::{Batches, Opened};
use crate::report::Report;
use crate::table::from_arrow::{Converter, Peek};
use crate::table::role::Role;
use crate::{Error, ReadOptions, Result};

fn batches(input: &Input) -> Result<Box<dyn RecordBatchReader + Send>> {
    Ok(match input.head(6)? == b"ARROW1" {
        true => Box::new(FileReader::try_new(input.buffered()?, None)?),
        false => Box::new(StreamReader::try_new(input.buffered()?, None)?),
    })
}

impl Peek for Input {
    fn rows(&mut self) -> Result<u64> {
        batches(self)?.map(|batch| Ok(batch?.num_rows() as u64)).sum()
    }

    fn first(&mut self, column: usize) -> Result<Option<ArrayRef>> {
        batches(self)?.peekable().first(column)
    }
}

impl<I: Iterator<Item = Result<RecordBatch, ArrowError>>> Peek for Peekable<I> {
    fn rows(&mut self) -> Result<u64> {
        Err(Error::data("a stream cannot be counted"))
    }

    fn first(&mut self, column: usize) -> Result<Option<ArrayRef>> {
        // An error stays where it is, for the reading to meet.
        Ok(self
            .peek()
            .and_then(|batch| batch.as_ref().ok())
            .map(|batch| batch.column(column).clone()))
    }
}

fn converter(
    schema: &Schema,
    peek: &mut dyn Peek,
    options: &ReadOptions,
    report: &Report,
) -> Result<Converter> {
    let roles = schema.fields().iter().map(|field| Role::of_field(field)).collect::<Result<_>>()?;
    Converter::new(schema, roles, peek, options, report)
}

/// `start` gives the batches when they are first wanted.
fn opened<I>(
    converter: Converter,
    report: &Arc<Report>,
    start: impl FnOnce() -> Result<I> + Send + 'static,
) -> Opened
where
    I: Iterator<Item = Result<RecordBatch, ArrowError>> + Send + 'static,
{
    let (schema, report) = (converter.schema.as_ref().clone(), report.clone());
    let start = move || {
        let mut rows = 0;
        Ok(Box::new(start()?.map(move |batch| {
            let batch = batch?.project(&converter.read)?;
            let bytes = batch
                .columns()
                .iter()
                .filter_map(|array| array.to_data().get_slice_memory_size().ok());
            report.done.fetch_add(bytes.sum::<usize>() as u64, Relaxed);
            rows += batch.num_rows() as u64;
            converter.convert(&batch, &|row| rows - (batch.num_rows() - row) as u64, &report)
        })) as Batches)
    };
    Opened { schema, start: Box::new(start) }
}

pub(crate) fn open(
    mut input: Input,
    options: &ReadOptions,
    report: &Arc<Report>,
) -> Result<Opened> {
    report.total.store(input.cursor()?.len, Relaxed);
    let converter = converter(&batches(&input)?.schema(), &mut input, options, report)?;
    Ok(opened(converter, report, move || batches(&input)))
}

pub(crate) fn from_batches(
    batches: impl RecordBatchReader + Send + 'static,
    options: &ReadOptions,
    report: &Arc<Report>,
) -> Result<Opened> {
    let schema = batches.schema();
    // Whether pandas' index still fits the rows depends on how many there are.
    if RangeIndex::of(&schema).is_some() {
        let file = Arc::new(tempfile::tempfile()?);
        let mut copy = StreamWriter::try_new_buffered(&*file, &schema)?;
        batches.into_iter().try_for_each(|batch| copy.write(&batch?))?;
        copy.finish().and_then(|()| copy.flush())?;
        return open(Input::unnamed(file.clone())?, options, report);
    }
    let mut batches = batches.peekable();
    let converter = converter(&schema, &mut batches, options, report)?;
    Ok(opened(converter, report, || Ok(batches)))
}
