//! A selection's batches, with no trace of the rows that it left out.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use crate::{Dictionaries, Error, Result, Unused, batch_of, compact, conform};

pub(crate) type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send + Sync>;

/// Where batches wait for the last one.
pub(crate) trait BatchQueue: Send + Sync {
    fn push(&mut self, batch: RecordBatch) -> Result<()>;

    fn into_batches(self: Box<Self>) -> Result<Batches>;
}

impl BatchQueue for Vec<RecordBatch> {
    fn push(&mut self, batch: RecordBatch) -> Result<()> {
        Vec::push(self, batch);
        Ok(())
    }

    fn into_batches(self: Box<Self>) -> Result<Batches> {
        Ok(Box::new(Vec::into_iter(*self).map(Ok)))
    }
}

/// A column with ordered categories.
struct OrderedColumn {
    position: usize,
    /// The entries of its dictionaries so far, and those of them that selected rows use.
    all: Dictionaries,
    used: Dictionaries,
}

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
    ordered: Vec<OrderedColumn>,
    /// The waiting batches, until the last has come. `None` if no column has an order.
    waiting: Option<Box<dyn BatchQueue>>,
    /// The same batches after that.
    released: Option<Batches>,
}

impl Trimmer {
    /// For batches of `schema`, apart from its metadata. Batches that must wait do so in memory.
    pub fn new(schema: SchemaRef, leaves_rows: bool) -> Trimmer {
        let mut ordered = Vec::new();
        for (position, field) in schema.fields().iter().enumerate() {
            if leaves_rows && Dictionaries::has_order(field) {
                let none = Dictionaries::new(field, usize::MAX);
                ordered.push(OrderedColumn { position, all: none.clone(), used: none });
            }
        }
        Trimmer { schema: Some(schema), leaves_rows, ordered, waiting: None, released: None }
            .with_queue(Box::new(Vec::<RecordBatch>::new()))
    }

    pub(crate) fn with_queue(self, queue: Box<dyn BatchQueue>) -> Trimmer {
        Trimmer { waiting: (!self.ordered.is_empty()).then_some(queue), ..self }
    }

    /// Trims one batch, with no regard to the others.
    pub fn trim(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let Some(schema) = &self.schema else { return Ok(batch.clone()) };
        let mut arrays = Vec::new();
        for (array, field) in batch.columns().iter().zip(schema.fields()) {
            let array = conform(array, field.data_type())?;
            arrays.push(if self.leaves_rows { compact(&array, Unused::Values)? } else { array });
        }
        Ok(batch_of(schema.clone(), arrays, batch.num_rows())?)
    }

    /// Takes the next batch, and returns it trimmed unless it has to wait.
    pub fn push(&mut self, batch: &RecordBatch) -> Result<Option<RecordBatch>> {
        let trimmed = self.trim(batch)?;
        let Some(waiting) = &mut self.waiting else { return Ok(Some(trimmed)) };
        for OrderedColumn { position, all, used } in &mut self.ordered {
            all.note(batch.column(*position))?;
            used.note(trimmed.column(*position))?;
        }
        waiting.push(trimmed).map(|()| None)
    }

    /// After the last [`push`](Self::push): the next of the batches that have waited.
    pub fn pop_waiting(&mut self) -> Result<Option<RecordBatch>> {
        if let Some(waiting) = self.waiting.take() {
            for OrderedColumn { all, used, .. } in &mut self.ordered {
                all.retain(used)?;
            }
            self.released = Some(waiting.into_batches()?);
        }
        let next = self.released.as_mut().and_then(Iterator::next).transpose()?;
        let (Some(batch), Some(schema)) = (next, &self.schema) else { return Ok(None) };
        let (_, mut arrays, rows) = batch.into_parts();
        for &OrderedColumn { position, ref all, .. } in &self.ordered {
            arrays[position] = all.applied_as(schema.field(position), &arrays[position])?;
        }
        Ok(Some(batch_of(schema.clone(), arrays, rows)?))
    }

    /// The next trimmed batch of those that `source` gives.
    pub fn next_from<E: From<Error>>(
        &mut self,
        mut source: impl FnMut() -> Result<Option<RecordBatch>, E>,
    ) -> Result<Option<RecordBatch>, E> {
        while self.released.is_none()
            && let Some(batch) = source()?
        {
            if let Some(trimmed) = self.push(&batch)? {
                return Ok(Some(trimmed));
            }
        }
        Ok(self.pop_waiting()?)
    }
}
