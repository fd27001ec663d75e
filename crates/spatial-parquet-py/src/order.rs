//! Rows in the order of `rows=`, with its repeats. A query gives each row once, in the table's order.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::SchemaRef;
use spq_columns::{Dictionaries, Place, batch_of, conform};

const BATCH_ROWS: usize = 8192;

/// The numbers as they were given, and the limit, which counts rows in that order.
#[derive(Clone)]
pub(crate) struct Order {
    pub numbers: Arc<[u64]>,
    pub limit: usize,
}

/// A scan's rows in memory, and those that are still to be given.
pub(crate) struct Reordered {
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
    /// Each column's dictionaries. They keep the order of categories, which Arrow's `interleave` would change.
    dictionaries: Vec<Dictionaries>,
    places: std::vec::IntoIter<Place>,
}

impl Reordered {
    /// `batches` start with the columns of `schema`, and end with the rows' numbers.
    pub(crate) fn new(
        order: &Order,
        schema: SchemaRef,
        batches: Vec<RecordBatch>,
    ) -> spq_columns::Result<Reordered> {
        let mut dictionaries: Vec<_> =
            schema.fields().iter().map(|field| Dictionaries::new(field, usize::MAX)).collect();
        let mut found = Vec::new();
        for (position, batch) in batches.iter().enumerate() {
            for (dictionaries, column) in dictionaries.iter_mut().zip(batch.columns()) {
                dictionaries.note(column)?;
            }
            let numbers = batch.column(batch.num_columns() - 1).as_primitive::<UInt64Type>();
            found.extend(
                numbers.values().iter().zip(0..).map(|(&number, row)| (number, (position, row))),
            );
        }
        // A row that a filter has left out has no place.
        let place = |number: &u64| {
            found.binary_search_by_key(number, |&(number, _)| number).ok().map(|at| found[at].1)
        };
        let places: Vec<_> = order.numbers.iter().filter_map(place).take(order.limit).collect();
        Ok(Reordered { schema, batches, dictionaries, places: places.into_iter() })
    }

    fn column(&self, index: usize, places: &[Place]) -> spq_columns::Result<ArrayRef> {
        let arrays: Vec<_> =
            self.batches.iter().map(|batch| batch.column(index).as_ref()).collect();
        let column = arrow_select::interleave::interleave(&arrays, places)?;
        conform(&self.dictionaries[index].apply(&column)?, column.data_type())
    }

    pub(crate) fn next_batch(&mut self) -> spq_columns::Result<Option<RecordBatch>> {
        let places: Vec<_> = self.places.by_ref().take(BATCH_ROWS).collect();
        if places.is_empty() {
            return Ok(None);
        }
        let columns = (0..self.schema.fields().len()).map(|index| self.column(index, &places));
        let columns = columns.collect::<Result<_, _>>()?;
        Ok(Some(batch_of(self.schema.clone(), columns, places.len())?))
    }
}
