//! Step 1: measures rows and holds them until they are sorted and written.
//!
//! Rows stay in their batches, though text may be coded and points' WKB dropped. A row is named by its position
//! in the buffer, and its values are gathered from its batch only when they are spilled or encoded.

mod array;
mod attribute;
mod column;
mod geometry;
mod measure;
mod row;

use std::ops::Range;

use arrow_array::{RecordBatch, new_empty_array};
use geoschema::wkb::POINT_BYTES;
use rayon::prelude::*;
use spq_columns::{Place, row_bytes, total_bytes};
use tracing::trace_span;

pub(crate) use self::array::{BufferedArray, DICTIONARY_BYTES};
pub(crate) use self::attribute::BufferedAttribute;
pub(crate) use self::column::{BufferedColumn, Selection};
pub(crate) use self::geometry::BufferedGeometry;
use self::measure::measure;
pub(crate) use self::measure::wkb_array;
pub(crate) use self::row::{Row, weight};
use crate::Result;
use crate::write::budget::Budget;
use crate::write::schema::WriteSchema;
use crate::write::size::Size;

/// Text is coded once this many bytes of new batches have come, which is enough work for all cores.
const UNCODED_BYTES: usize = 16 << 20;
/// The batch of every row at a multiple of this is noted, and that of any other row is looked for from there.
const SIGNPOST_ROWS: usize = 256;
/// An order is cut into slices in parallel, in tasks of this many rows.
const CUT_TASK_ROWS: usize = 1 << 17;

#[derive(Default)]
pub(crate) struct Buffer {
    /// Each batch's columns.
    batches: Vec<Vec<BufferedArray>>,
    /// The positions of each batch's rows.
    spans: Vec<Range<usize>>,
    signposts: Vec<u32>,
    rows: Vec<Row>,
    size: Size,
    /// The bytes that pushed batches hold on to.
    memory: usize,
    /// How many batches have had their text coded, and what `memory` was just afterwards.
    coded_batches: usize,
    coded_memory: usize,
    /// By column: whether any batch has codes.
    has_codes: Vec<bool>,
}

impl Buffer {
    pub(crate) fn with_capacity(rows: usize) -> Buffer {
        Buffer { rows: Vec::with_capacity(rows), ..Buffer::default() }
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(crate) fn size(&self) -> Size {
        self.size
    }

    pub(crate) fn memory(&self) -> usize {
        self.memory
    }

    /// Makes room for `more` rows. Once there are many it makes room for all that are `expected`, since moving
    /// them again and again would take one thread long.
    pub(crate) fn reserve(&mut self, more: usize, expected: usize) {
        const FEW: usize = 1 << 17;
        let wanted = self.len() + more;
        if wanted > self.rows.capacity().max(FEW) {
            // The address space may not have as much as the budget allows.
            let _ = self.rows.try_reserve_exact(expected.clamp(wanted, 256 * wanted) - self.len());
        }
    }

    /// Adds a batch. Every geometry is checked now, while an error can still name the input's row.
    pub(crate) fn push(
        &mut self,
        schema: &WriteSchema,
        budget: &Budget,
        batch: RecordBatch,
        first_row: u64,
    ) -> Result<()> {
        let (_, mut arrays, rows) = batch.into_parts();
        // A null geometry counts as a point here, as it does in its `Row`.
        let bytes = total_bytes(&arrays) + arrays[schema.primary].null_count() * POINT_BYTES;
        let others = arrays.iter().enumerate().filter(|(column, _)| *column != schema.primary);
        let others = others.map(|(_, array)| array);
        let other_bytes = if arrays.len() > 1 { row_bytes(rows, others) } else { Vec::new() };
        for &column in &schema.geometries {
            let (array, is_primary) = (&mut arrays[column], column == schema.primary);
            let measured = if is_primary { &mut self.rows } else { &mut Vec::new() };
            let (weight, needs_wkb) = measure(array, &other_bytes, first_row, measured)
                .map_err(|error| error.in_column(schema.name(column)))?;
            if is_primary {
                self.size += Size { rows, weight, bytes };
                if !needs_wkb {
                    *array = new_empty_array(array.data_type());
                }
            }
        }
        let columns: Vec<_> = arrays.into_iter().map(BufferedArray::from).collect();
        self.memory += columns.iter().map(BufferedArray::memory).sum::<usize>();
        self.add_batch(columns);
        if self.memory - self.coded_memory >= UNCODED_BYTES.min(budget.input_slice()) {
            self.code_text(schema);
        }
        Ok(())
    }

    /// Adds rows that were measured before they were spilled. A merge sizes such a buffer beforehand, so they
    /// do not count towards its size and memory.
    pub(crate) fn push_measured(&mut self, rows: &[Row], columns: Vec<BufferedArray>) {
        self.rows.extend_from_slice(rows);
        self.add_batch(columns);
    }

    /// `columns` belong to the rows that are in no batch yet.
    fn add_batch(&mut self, columns: Vec<BufferedArray>) {
        self.signposts.resize(self.len().div_ceil(SIGNPOST_ROWS), self.batches.len() as u32);
        self.spans.push(self.spans.last().map_or(0, |last| last.end)..self.len());
        self.batches.push(columns);
    }

    /// Replaces text that repeats by codes, in the batches that have come since the last call. That is faster
    /// now, in the input's order, than later in the curve's.
    pub(crate) fn code_text(&mut self, schema: &WriteSchema) {
        let _parallel = trace_span!("measure").entered();
        self.has_codes.resize(schema.working.fields().len(), false);
        let mut texts = Vec::new();
        for batch in &mut self.batches[self.coded_batches..] {
            let arrays = batch.iter_mut().enumerate();
            texts.extend(arrays.filter(|(_, array)| array.values.data_type().is_string()));
        }
        // Gives the change in memory, in bytes.
        let replace = |array: &mut BufferedArray, new: Option<BufferedArray>| {
            let Some(new) = new else { return 0 };
            let old = std::mem::replace(array, new);
            array.memory() as isize - old.memory() as isize
        };
        let mut growth: isize =
            texts.par_iter_mut().map(|(_, array)| replace(array, array.coded())).sum();
        for (column, array) in &texts {
            self.has_codes[*column] |= array.codes.is_some();
        }
        // An uncoded slice would hold on to the values of its coded neighbours, which no longer count them.
        texts.retain(|(column, array)| self.has_codes[*column] && array.codes.is_none());
        growth +=
            texts.into_par_iter().map(|(_, array)| replace(array, array.detached())).sum::<isize>();
        self.memory = self.memory.saturating_add_signed(growth);
        (self.coded_batches, self.coded_memory) = (self.batches.len(), self.memory);
    }

    pub(crate) fn all_rows(&self) -> &[Row] {
        &self.rows
    }

    /// The rows that `order` names. This loop does nothing else, so that its cache misses overlap.
    pub(crate) fn rows(&self, order: &[u32]) -> Vec<Row> {
        order.iter().map(|&index| self.rows[index as usize]).collect()
    }

    /// Cuts `order` into slices whose rows `cost` at most `max_cost`. A row that costs more stands alone.
    pub(crate) fn slices<'a>(
        &self,
        order: &'a [u32],
        max_cost: usize,
        cost: impl Fn(Size) -> usize + Sync,
    ) -> Vec<&'a [u32]> {
        let cut = |order: &'a [u32]| {
            let _parallel = trace_span!("cut").entered();
            let rows = order.chunks(1024).flat_map(|order| self.rows(order));
            let costs = rows.map(|row| cost(row.size()) as f64);
            spq_columns::group_by_weight(costs, max_cost as f64)
                .into_iter()
                .map(move |rows| &order[rows])
        };
        order.par_chunks(CUT_TASK_ROWS).flat_map_iter(cut).collect()
    }

    /// A row's batch, and its position in that batch.
    #[inline]
    pub(crate) fn place(&self, index: u32) -> Place {
        let index = index as usize;
        let mut batch = self.signposts[index / SIGNPOST_ROWS] as usize;
        while self.spans[batch].end <= index {
            batch += 1;
        }
        (batch, index - self.spans[batch].start)
    }

    pub(crate) fn places(&self, order: &[u32]) -> Vec<Place> {
        order.par_iter().with_min_len(1 << 15).map(|&index| self.place(index)).collect()
    }

    /// Each batch's array of one column.
    pub(crate) fn column(&self, column: usize) -> Vec<BufferedArray> {
        self.batches.iter().map(|batch| batch[column].clone()).collect()
    }
}
