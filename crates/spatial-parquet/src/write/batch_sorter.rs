//! A writer's first three steps without its file, for writing sorted rows in other formats.

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Schema, SchemaRef};
use spq_jobs::in_order;
use tracing::trace_span;

use super::budget::{Budget, RANGES_AT_ONCE};
use super::buffer::{BufferedColumn, Selection};
use super::input::Input;
use super::sort::{ExternalSorter, SortedRows};
use crate::{Error, Result, WriteOptions};

const MAX_BATCHES_AHEAD: usize = 16;

/// Puts record batches in the order that a [`Writer`](crate::Writer) would give them, within the same memory.
pub struct Sorter {
    input: Input,
    budget: Budget,
    /// `None` after an error.
    sorter: Option<ExternalSorter>,
}

fn already_failed() -> Error {
    Error::argument("the sorter has already failed")
}

impl Sorter {
    /// Sorts batches of `schema`. Of `options`, those of order, memory and cancelling count.
    pub fn new(schema: SchemaRef, options: &WriteOptions) -> Result<Sorter> {
        options.check()?;
        let input = Input::new(schema, options)?;
        let budget = Budget::new(options, input.schema.leaves);
        let sorter = Some(ExternalSorter::new(&input.schema, budget, options, None));
        Ok(Sorter { input, budget, sorter })
    }

    /// Adds rows. After an error the sorter refuses to go on.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let mut sorter = self.sorter.take().ok_or_else(already_failed)?;
        self.input.schema.check(batch)?;
        for slice in sorter.slices(batch) {
            let slice = self.input.convert(slice)?;
            sorter.push(slice, |_| unreachable!("with no release size, all rows wait"))?;
        }
        self.sorter = Some(sorter);
        Ok(())
    }

    /// As [`Writer::warnings`](crate::Writer::warnings).
    pub fn warnings(&self) -> Vec<String> {
        let of_memory = self.sorter.as_ref().and_then(ExternalSorter::warning);
        self.input.warnings().into_iter().chain(of_memory).collect()
    }

    /// The columns of the sorted batches, if no more rows come. Geometry is `LargeBinary`, and dictionaries may
    /// have wider keys.
    pub fn schema(&self) -> Result<SchemaRef> {
        let Input { schema, attributes, .. } = &self.input;
        let mut fields = Vec::new();
        for (field, column) in schema.given.fields().iter().zip(attributes) {
            fields.push(match column {
                Some(column) => column.widened()?,
                None => field.as_ref().clone().with_data_type(DataType::LargeBinary),
            });
        }
        Ok(Schema::new_with_metadata(fields, schema.given.metadata().clone()).into())
    }

    /// Gives `take` all the rows in order, and makes the next batches meanwhile.
    pub fn finish<E: From<Error>>(
        self,
        mut take: impl FnMut(RecordBatch) -> Result<(), E>,
    ) -> Result<(), E> {
        let schema = self.schema()?;
        let Sorter { input, budget, sorter } = self;
        let mut sorter = sorter.ok_or_else(already_failed)?;
        let gather = |columns: &[BufferedColumn], rows: Selection| {
            let _parallel = trace_span!("gather").entered();
            let arrays = columns.iter().map(|column| column.gather(&rows));
            input.restore(arrays.collect::<Result<_>>()?, &schema)
        };
        let batch_bytes = budget.output_batch();
        let ahead = budget.at_once(batch_bytes).min(MAX_BATCHES_AHEAD);
        let mut take_all = |SortedRows { buffer, order, .. }| {
            let columns = BufferedColumn::all(&input.schema, &buffer);
            let slices = buffer.slices(&order, batch_bytes, |size| size.bytes).into_iter();
            let jobs = slices.map(|order| || gather(&columns, Selection::new(&buffer, order)));
            rayon::in_place_scope_fifo(|scope| {
                in_order(scope, jobs, ahead).try_for_each(|batch| take(batch?))
            })
        };
        let sorts = sorter.finish()?.into_iter();
        rayon::in_place_scope_fifo(|scope| {
            in_order(scope, sorts, RANGES_AT_ONCE).try_for_each(|sorted| take_all(sorted?))
        })
    }
}
