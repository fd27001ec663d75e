//! A writer's first three steps without its file, for writing sorted rows in other formats.

use std::sync::Arc;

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
    sorter: ExternalSorter,
}

impl Sorter {
    /// Sorts batches of `schema`. Of `options`, those of order, memory and cancelling count.
    pub fn new(schema: SchemaRef, options: &WriteOptions) -> Result<Sorter> {
        options.check()?;
        let input = Input::new(schema, options)?;
        let budget = Budget::new(options, input.schema.leaves);
        let sorter = ExternalSorter::new(&input.schema, budget, options, None);
        Ok(Sorter { input, budget, sorter })
    }

    /// Adds rows.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.input.schema.check(batch)?;
        for slice in self.sorter.slices(batch) {
            let slice = self.input.convert(slice)?;
            self.sorter.push(slice, |_| unreachable!("with no release size, all rows wait"))?;
        }
        Ok(())
    }

    /// As [`Writer::warnings`](crate::Writer::warnings).
    pub fn warnings(&self) -> Vec<String> {
        self.input.warnings().into_iter().chain(self.sorter.warning()).collect()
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
        Ok(Arc::new(Schema::new_with_metadata(fields, schema.given.metadata().clone())))
    }

    /// Gives `take` all the rows in order, and makes the next batches meanwhile.
    pub fn finish<E: From<Error>>(
        mut self,
        mut take: impl FnMut(RecordBatch) -> Result<(), E>,
    ) -> Result<(), E> {
        let schema = self.schema()?;
        let Sorter { input, budget, sorter } = &mut self;
        let gather = |columns: &[BufferedColumn], rows: Selection| {
            let _parallel = trace_span!("gather").entered();
            let mut arrays = Vec::new();
            for (index, field) in schema.fields().iter().enumerate() {
                let array =
                    columns[index].gather(&rows).and_then(|array| match &input.attributes[index] {
                        Some(column) => Ok(column.give_back(&array, field.data_type())?),
                        None => Ok(array),
                    });
                arrays.push(array.map_err(|error| error.in_column(field.name()))?);
            }
            RecordBatch::try_new(schema.clone(), arrays).map_err(Error::data)
        };
        let batch_bytes = budget.output_batch();
        let ahead = budget.at_once(batch_bytes).min(MAX_BATCHES_AHEAD);
        let mut take_all = |SortedRows { buffer, order, .. }| {
            let (columns, buffer, gather) =
                (&BufferedColumn::all(&input.schema, &buffer), &buffer, &gather);
            let slices = buffer.slices(&order, batch_bytes, |size| size.bytes);
            let jobs = slices
                .into_iter()
                .map(|order| move || gather(columns, Selection::new(buffer, order)));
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
