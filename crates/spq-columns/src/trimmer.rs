//! A selection's batches, with no trace of the rows that it left out.

use std::io::{BufWriter, Seek};

use arrow_array::RecordBatch;
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::SchemaRef;
use spq_storage::Temporary;

use crate::{Dictionaries, Error, Result, Unused, batch_of, compact, conform, total_bytes};

/// Batches that wait go to a temporary file once they take this much.
const MOST_HELD_BYTES: usize = 16 << 20;

type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send + Sync>;

/// Gives batches the selection's schema, and [compacts](compact) them if it leaves out rows.
///
/// Dictionaries with one entry each, `[high]` and `[low]`, would no longer tell their order. So if a column
/// has ordered categories, all batches wait until it is known which are used, and then share those.
///
/// The default passes batches on as they are.
#[derive(Default)]
pub struct Trimmer {
    schema: Option<SchemaRef>,
    leaves_rows: bool,
    /// The batches that have waited, once the last has come.
    waited: Option<Batches>,
    has_order: bool,
}

/// Batches in memory, and those before them in a temporary file.
#[derive(Default)]
struct Queue {
    spilled: Option<StreamWriter<BufWriter<Temporary>>>,
    held: Vec<RecordBatch>,
    held_bytes: usize,
}

impl Queue {
    fn push(&mut self, batch: RecordBatch) -> Result<()> {
        if self.held_bytes > MOST_HELD_BYTES {
            let mut writer = match self.spilled.take() {
                Some(writer) => writer,
                None => {
                    let file = Temporary::new().map_err(Error::Io)?;
                    StreamWriter::try_new_buffered(file, batch.schema_ref())?
                }
            };
            self.held.drain(..).try_for_each(|batch| writer.write(&batch))?;
            (self.spilled, self.held_bytes) = (Some(writer), 0);
        }
        self.held_bytes += total_bytes(batch.columns());
        self.held.push(batch);
        Ok(())
    }

    fn into_batches(self) -> Result<Batches> {
        let held = self.held.into_iter().map(Ok);
        let Some(writer) = self.spilled else { return Ok(Box::new(held)) };
        let file = writer.into_inner()?.into_inner();
        let mut file = file.map_err(|error| Error::Io(error.into_error()))?;
        file.rewind().map_err(Error::Io)?;
        let spilled = StreamReader::try_new_buffered(file, None)?;
        Ok(Box::new(spilled.map(|batch| Ok(batch?)).chain(held)))
    }
}

impl Trimmer {
    /// For batches of `schema`, but for its metadata.
    pub fn new(schema: SchemaRef, leaves_rows: bool) -> Trimmer {
        let has_order =
            leaves_rows && schema.fields().iter().any(|own| Dictionaries::has_order(own));
        Trimmer { schema: Some(schema), leaves_rows, waited: None, has_order }
    }

    /// One batch on its own.
    pub fn trim(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let Some(schema) = &self.schema else { return Ok(batch.clone()) };
        let mut arrays = Vec::new();
        for (array, field) in batch.columns().iter().zip(schema.fields()) {
            let array = conform(array, field.data_type())?;
            arrays.push(if self.leaves_rows { compact(&array, Unused::Values)? } else { array });
        }
        Ok(batch_of(schema.clone(), arrays, batch.num_rows())?)
    }

    /// The next of the batches that `source` gives.
    pub fn next_from<E: From<Error>>(
        &mut self,
        mut source: impl FnMut() -> Result<Option<RecordBatch>, E>,
    ) -> Result<Option<RecordBatch>, E> {
        let Some(schema) = self.schema.clone() else { return source() };
        if !self.has_order {
            return Ok(source()?.map(|batch| self.trim(&batch)).transpose()?);
        }
        if self.waited.is_none() {
            self.waited = Some(self.wait_for_all(schema, source)?);
        }
        Ok(self.waited.as_mut().and_then(Iterator::next).transpose()?)
    }

    fn wait_for_all<E: From<Error>>(
        &self,
        schema: SchemaRef,
        mut source: impl FnMut() -> Result<Option<RecordBatch>, E>,
    ) -> Result<Batches, E> {
        // For each column with an order: its position, all its entries, and those that are used.
        let mut ordered = Vec::new();
        for (column, field) in schema.fields().iter().enumerate() {
            if Dictionaries::has_order(field) {
                let none = Dictionaries::new(field, usize::MAX);
                ordered.push((column, none.clone(), none));
            }
        }
        let mut queue = Queue::default();
        while let Some(batch) = source()? {
            let trimmed = self.trim(&batch)?;
            for (column, all, used) in &mut ordered {
                all.note(batch.column(*column))?;
                used.note(trimmed.column(*column))?;
            }
            queue.push(trimmed)?;
        }
        for (_, all, used) in &mut ordered {
            all.retain(used)?;
        }
        Ok(Box::new(queue.into_batches()?.map(move |batch| {
            let (_, mut arrays, rows) = batch?.into_parts();
            for (column, entries, _) in &ordered {
                arrays[*column] = entries.applied_as(schema.field(*column), &arrays[*column])?;
            }
            Ok(batch_of(schema.clone(), arrays, rows)?)
        })))
    }
}
