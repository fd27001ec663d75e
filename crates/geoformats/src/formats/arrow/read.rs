use std::iter::Peekable;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::{ArrayRef, RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, Schema};
use spq_columns::pandas::RangeIndex;
use spq_columns::{limits, total_bytes};

use crate::files::Input;
use crate::interface::{BATCH_BYTES, Batches, Opened, Pool, ahead_by};
use crate::report::Report;
use crate::table::from_arrow::Converter;
use crate::table::role::Role;
use crate::table::unmarked::Peek;
use crate::{Error, ReadOptions, Result};

/// Rather than a stream, which has no index of its batches.
fn is_file(input: &Input) -> Result<bool> {
    Ok(input.head(6)? == b"ARROW1")
}

fn batches(input: &Input) -> Result<Box<dyn RecordBatchReader + Send>> {
    let reader: Box<dyn RecordBatchReader + Send> = match is_file(input)? {
        true => Box::new(FileReader::try_new(input.buffered()?, None).map_err(naming_limit)?),
        false => Box::new(StreamReader::try_new(input.buffered()?, None).map_err(naming_limit)?),
    };
    limits::check(reader.schema().fields())?;
    Ok(reader)
}

/// Arrow's reader refuses a far too large schema before we see it, and tells why only in words.
fn naming_limit(error: ArrowError) -> Error {
    match error.to_string() {
        text if text.contains("DepthLimitReached") => limits::too_deep().into(),
        text if text.contains("TooManyTables") => limits::too_wide().into(),
        _ => error.into(),
    }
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

/// `at_once` batches are worked on side by side.
fn converted(
    batches: Batches,
    at_once: usize,
    converter: Converter,
    report: Arc<Report>,
) -> Batches {
    let (shared, mut rows) = (Arc::new((converter, report.clone())), 0);
    let job = move |batch: Result<RecordBatch>| {
        let (batch, shared) = (batch?, shared.clone());
        let first = rows;
        rows += batch.num_rows() as u64;
        Ok(move || {
            let (converter, report) = &*shared;
            let batch = batch.project(&converter.read)?;
            report.done.fetch_add(total_bytes(batch.columns()) as u64, Relaxed);
            converter.convert(&batch, &|row| first + row as u64, report)
        })
    };
    Box::new(ahead_by(at_once, batches.map(job)).map(move |batch| report.judge(batch?)))
}

/// A file's batches after the first, `at_once` of which are decompressed side by side.
fn later_batches(input: Input, at_once: usize) -> Result<Batches> {
    let open = move || Ok(FileReader::try_new(input.buffered()?, None)?);
    let readers = Arc::new(Pool::new(open));
    let count = readers.lend(|reader| Ok(reader.num_batches()))?;
    let job = move |index: usize| {
        let readers = readers.clone();
        Ok(move || {
            readers.lend(|reader| {
                reader.set_index(index)?;
                Ok(reader.next().transpose()?)
            })
        })
    };
    Ok(Box::new(ahead_by(at_once, (1..count).map(job)).filter_map(Result::transpose)))
}

pub(crate) fn open(
    mut input: Input,
    options: &ReadOptions,
    report: &Arc<Report>,
) -> Result<Opened> {
    report.total.store(input.cursor()?.len, Relaxed);
    let converter = converter(&batches(&input)?.schema(), &mut input, options, report)?;
    let (schema, report, room) =
        (converter.schema.as_ref().clone(), report.clone(), options.ahead_bytes());
    let start = move || {
        let mut all = batches(&input)?.map(|batch| Ok(batch?));
        // A compressed batch does not tell its size until it is read.
        let first = all.next().transpose()?;
        let at_once = (room
            / 2
            / first.as_ref().map_or(0, |first| total_bytes(first.columns())).max(BATCH_BYTES))
        .max(1);
        let later = if is_file(&input)? { later_batches(input, at_once)? } else { Box::new(all) };
        Ok(converted(Box::new(first.map(Ok).into_iter().chain(later)), at_once, converter, report))
    };
    Ok(Opened { schema, start: Box::new(start) })
}

pub(crate) fn from_batches(
    batches: impl RecordBatchReader + Send + 'static,
    options: &ReadOptions,
    report: &Arc<Report>,
) -> Result<Opened> {
    let schema = batches.schema();
    limits::check(schema.fields())?;
    // Whether pandas' index still fits the rows depends on how many there are.
    if RangeIndex::of(&schema).is_some() {
        let mut file = options.temp_store.file()?;
        let mut copy = StreamWriter::try_new_buffered(&mut file, &schema)?;
        batches.into_iter().try_for_each(|batch| copy.write(&batch?))?;
        copy.finish().and_then(|()| copy.flush())?;
        drop(copy);
        return open(
            Input::unnamed(file.into_file().into(), &options.temp_store)?,
            options,
            report,
        );
    }
    let mut batches = batches.peekable();
    let converter = converter(&schema, &mut batches, options, report)?;
    let (schema, report) = (converter.schema.as_ref().clone(), report.clone());
    let start = || Ok(converted(Box::new(batches.map(|batch| Ok(batch?))), 1, converter, report));
    Ok(Opened { schema, start: Box::new(start) })
}
