//! A writer's ordering of rows, without its file.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field, FieldRef, Fields, SchemaRef};
use spq_columns::{Part, conform};
use spq_jobs::in_order;
use spq_storage::Shelf;
use tracing::trace_span;

use super::buffer::{Buffer, Ordered};
use super::cut::Cutter;
use super::intake::{Intake, STRETCHES_AT_ONCE, Stretch};
use super::shelved::Shelved;
use super::source::{Picked, Source};
use super::table::Table;
use crate::{Error, Result, WriteOptions};

const BATCH_BYTES: usize = 2 << 20;
/// With less for each leaf, a batch's arrays cost more than their values.
const LEAF_BYTES: usize = 4 << 10;
const MOST_BATCHES_AHEAD: usize = 16;

/// Orders rows as a [`Writer`](crate::Writer) would, within the same memory, for `geoconvert` to write in
/// other formats.
#[doc(hidden)]
pub struct Sorter(Intake);

/// The rows of the strand `index` in the type of its `field`.
fn give_back(
    table: &Table,
    index: usize,
    field: &Field,
    rows: Result<ArrayRef>,
) -> Result<ArrayRef> {
    let given_back = rows.and_then(|array| match &table.attributes[index] {
        Some(column) => Ok(column.give_back(&array, field.data_type())?),
        None => Ok(array),
    });
    given_back.map_err(|error| error.in_column(field.name()))
}

fn batch(
    (table, fields, schema): (&Table, &[FieldRef], &SchemaRef),
    gathered: impl Iterator<Item = Result<ArrayRef>>,
) -> Result<RecordBatch> {
    let part = |((index, field), rows): ((usize, &FieldRef), Result<ArrayRef>)| {
        Ok(table.strands[index].part(field.clone(), give_back(table, index, field, rows)?))
    };
    let parts = fields.iter().enumerate().zip(gathered).map(part).collect::<Result<Vec<_>>>()?;
    let whole = |(part, field): (&Part, &FieldRef)| conform(&part.array, field.data_type());
    let arrays =
        Part::join(&parts)?.iter().zip(schema.fields()).map(whole).collect::<Result<_, _>>()?;
    RecordBatch::try_new(schema.clone(), arrays).map_err(Error::data)
}

impl Sorter {
    pub fn new(schema: SchemaRef, options: &WriteOptions) -> Result<Sorter> {
        options.check()?;
        Ok(Sorter(Intake::new(Table::new(schema, options)?, options, true)))
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.0.table.check(batch)?;
        self.0.write(batch, &mut |_, _| unreachable!("rows are held until the end"))
    }

    pub fn warnings(&self) -> Vec<String> {
        self.0.table.warnings()
    }

    fn strand_fields(&self) -> Result<Vec<Field>> {
        let Table { schema, attributes, .. } = &self.0.table;
        let fields = schema.fields().iter().zip(attributes).map(|(field, column)| match column {
            Some(column) => Ok(column.widened()?),
            None => Ok(field.as_ref().clone().with_data_type(DataType::LargeBinary)),
        });
        fields.collect()
    }

    /// The columns of the sorted batches, if no more rows come. Dictionaries may have wider keys.
    pub fn schema(&self) -> Result<SchemaRef> {
        self.0.table.joined(self.strand_fields()?).map(Arc::new)
    }

    /// Gives `take` all the rows, and makes the next batches meanwhile.
    pub fn finish<E: From<Error> + Send>(
        mut self,
        mut take: impl FnMut(RecordBatch) -> Result<(), E>,
    ) -> Result<(), E> {
        let (fields, mut taken) = (self.strand_fields()?, Ok(()));
        let (schema, fields) =
            (Arc::new(self.0.table.joined(fields.clone())?), Fields::from(fields));
        let options = self.0.options.clone();
        let mut hand_on = |table: &Table, stretch: Result<(Buffer, _)>| {
            let (buffer, Ordered { order, .. }) = stretch?;
            let bytes = (table.leaves * LEAF_BYTES).clamp(BATCH_BYTES, 4 * BATCH_BYTES);
            let slices = Cutter::by_cost(bytes).slices(&buffer, &order, |size| size.bytes);
            let (described, count) = ((table, &fields[..], &schema), slices.len());
            let ahead = (table.budget.memory / 8 / bytes).clamp(2, MOST_BATCHES_AHEAD);
            let mut take_all = |make: &(dyn Fn(usize) -> Result<RecordBatch> + Sync)| {
                let jobs =
                    (0..count).map(|slice| move || trace_span!("gather").in_scope(|| make(slice)));
                rayon::in_place_scope_fifo(|scope| {
                    in_order(scope, jobs, ahead).try_for_each(|batch| take(batch?))
                })
            };
            // Such a round fits in memory only by columns, so it is turned into rows in a temporary file.
            if buffer.is_shelved() {
                let to = (table, &options, &Arc::new(Shelf::new(options.temp_dir.clone())));
                let turned = Shelved::write(to, &buffer, (&slices, bytes), |column, rows| {
                    column.gather(rows).map(Into::into)
                })?;
                drop(buffer);
                return take_all(&|slice| {
                    let columns =
                        turned[slice].rows(table, 0..fields.len(), &(0..slices[slice].len()))?;
                    batch(described, columns.into_iter().map(|held| Ok(held.values)))
                });
            }
            let columns = Source::of(table, &buffer, 0..fields.len())?;
            take_all(&|slice| {
                let rows = Picked::new(&buffer, slices[slice]);
                batch(described, columns.iter().map(|column| column.gather(&rows)))
            })
        };
        let by_column = self.0.needs_passes();
        self.0.finish(by_column, &mut |table, stretches: Vec<Stretch>| {
            if taken.is_ok() {
                taken = rayon::in_place_scope_fifo(|scope| {
                    in_order(scope, stretches.into_iter(), STRETCHES_AT_ONCE)
                        .try_for_each(|stretch| hand_on(table, stretch))
                });
            }
            Ok(())
        })?;
        taken
    }
}
