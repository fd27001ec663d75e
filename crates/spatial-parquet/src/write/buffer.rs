//! Rows waiting to be ordered and written.

use std::ops::Range;

use arrow_array::{ArrayRef, RecordBatch, new_empty_array};
use geoschema::arrow::WkbArray;
use rayon::prelude::*;
use sfc::Curve;
use spq_columns::{Place, own_bytes, row_bytes};
use tracing::trace_span;

use super::budget::Limits;
use super::held::Held;
use super::measure::measure;
use super::row::Row;
use super::shelved::Shelved;
use super::size::{Size, add_each};
use super::table::Table;
use crate::{Error, Result, Sort, WriteOptions};

/// Text is coded when this much has come, so that there is enough for all cores.
const UNCODED_BYTES: usize = 16 << 20;
const POINT_WKB_BYTES: usize = 21;
/// A row's batch is looked for from that of the last multiple of this.
const SIGNPOST_ROWS: usize = 256;

/// Some rows' columns.
pub(super) enum Batch {
    Held(Vec<Held>),
    /// With the rows of it that count.
    Shelved(Shelved, Range<usize>),
}

#[derive(Default)]
pub(super) struct Buffer {
    batches: Vec<Batch>,
    /// Each batch's rows.
    spans: Vec<Range<usize>>,
    signposts: Vec<u32>,
    rows: Vec<Row>,
    size: Size,
    /// As the rows came, or for a round of a merge, in the shares of the whole input.
    pub column_bytes: Vec<usize>,
    /// What each column has in the batches that are on the shelf.
    shelved_bytes: Vec<usize>,
    memory: usize,
    /// How many batches have had their text coded, and the memory that they then took.
    coded: (usize, usize),
    /// By column: whether any batch has.
    has_codes: Vec<bool>,
}

/// Positions in a buffer, and where pages should end if the order has an opinion.
pub(super) struct Ordered {
    pub order: Vec<u32>,
    pub partition_ends: Option<Vec<usize>>,
}

pub(super) fn wkb_array(array: &ArrayRef) -> WkbArray {
    WkbArray::new(array).expect("batches were checked against the schema")
}

impl Buffer {
    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(super) fn size(&self) -> Size {
        self.size
    }

    /// What the batches hold on to.
    pub(super) fn memory(&self) -> usize {
        self.memory
    }

    /// Whether its columns are loaded only when they are asked for.
    pub(super) fn is_shelved(&self) -> bool {
        matches!(self.batches.first(), Some(Batch::Shelved(..)))
    }

    /// About what each column's values take once they are loaded.
    pub(super) fn loaded_bytes(&self) -> &[usize] {
        if self.is_shelved() { &self.shelved_bytes } else { &self.column_bytes }
    }

    /// What a loaded column takes beyond its values.
    pub(super) fn column_overhead(&self) -> usize {
        Held::OVERHEAD * self.batches.len()
    }

    pub(super) fn limits(&self, table: &Table) -> Limits {
        table.limits(self.len(), &self.column_bytes)
    }

    /// Makes room for `more` rows, and soon for `most` in all, since moving many would take one thread long.
    pub(super) fn reserve(&mut self, more: usize, most: usize) {
        const FEW: usize = 1 << 17;
        let wanted = self.len() + more;
        if wanted > self.rows.capacity().max(FEW) {
            // The address space may not have as much as the budget allows.
            let _ = self.rows.try_reserve_exact(most.clamp(wanted, 256 * wanted) - self.len());
        }
    }

    pub(super) fn reserve_exactly(&mut self, rows: usize) {
        self.rows.reserve_exact(rows);
    }

    /// Checks every geometry now, while errors can still name the input's row.
    pub(super) fn push(&mut self, table: &Table, batch: RecordBatch, first_row: u64) -> Result<()> {
        let (_, mut arrays, rows) = batch.into_parts();
        let mut column_bytes: Vec<_> = arrays.iter().map(own_bytes).collect();
        // A null's row measures as much as a point's. Otherwise a round of them would be more than a row group.
        column_bytes[table.primary] += arrays[table.primary].null_count() * POINT_WKB_BYTES;
        let bytes: usize = column_bytes.iter().sum();
        let others = arrays.iter().enumerate().filter(|(column, _)| *column != table.primary);
        let others = others.map(|(_, array)| array);
        let other_bytes = if arrays.len() > 1 { row_bytes(rows, others) } else { Vec::new() };
        for &column in &table.geometries {
            let (array, is_primary) = (&mut arrays[column], column == table.primary);
            let measured = if is_primary { &mut self.rows } else { &mut Vec::new() };
            let (weight, needs_wkb) = measure(array, &other_bytes, first_row, measured)
                .map_err(|error| error.in_column(table.schema.field(column).name()))?;
            if is_primary {
                self.size += Size { rows, weight, bytes };
                if !needs_wkb {
                    *array = new_empty_array(array.data_type());
                }
            }
        }
        add_each(&mut self.column_bytes, &column_bytes);
        let columns: Vec<_> = arrays.into_iter().map(Held::from).collect();
        self.memory += columns.iter().map(Held::memory).sum::<usize>();
        self.add(Batch::Held(columns));
        if self.memory - self.coded.1 >= UNCODED_BYTES.min(table.budget.buffer / 8) {
            self.code_text(table);
        }
        Ok(())
    }

    /// Takes rows that were measured before they were spilled.
    pub(super) fn push_measured(
        &mut self,
        rows: impl Iterator<Item = Row>,
        batch: Batch,
    ) -> Result<()> {
        if let Batch::Shelved(columns, _) = &batch {
            add_each(&mut self.shelved_bytes, &columns.column_bytes()?);
        }
        self.rows.extend(rows.inspect(|row| self.size += row.size()));
        self.add(batch);
        Ok(())
    }

    /// `batch` has the rows that no other has.
    fn add(&mut self, batch: Batch) {
        self.signposts.resize(self.len().div_ceil(SIGNPOST_ROWS), self.batches.len() as u32);
        self.spans.push(self.spans.last().map_or(0, |last| last.end)..self.len());
        self.batches.push(batch);
    }

    /// Text that repeats is coded faster in the order that it came than in the curve's.
    pub(super) fn code_text(&mut self, table: &Table) {
        let _parallel = trace_span!("measure").entered();
        self.has_codes.resize(table.attributes.len(), false);
        let mut texts = Vec::new();
        for batch in &mut self.batches[self.coded.0..] {
            let Batch::Held(columns) = batch else { continue };
            texts.extend(columns.iter_mut().enumerate().filter(|(column, held)| {
                table.attributes[*column].is_some() && held.values.data_type().is_string()
            }));
        }
        let replace = |held: &mut Held, new: Option<Held>| {
            let before = held.memory();
            new.into_iter().for_each(|new| *held = new);
            held.memory() as isize - before as isize
        };
        let mut growth: isize =
            texts.par_iter_mut().map(|(_, held)| replace(held, held.coded())).sum();
        texts.iter().for_each(|(column, held)| self.has_codes[*column] |= held.codes.is_some());
        // A slice would hold on to the values of its coded neighbours, which no longer count them.
        texts.retain(|(column, held)| self.has_codes[*column] && held.codes.is_none());
        growth +=
            texts.into_par_iter().map(|(_, held)| replace(held, held.detached())).sum::<isize>();
        self.memory = self.memory.saturating_add_signed(growth);
        self.coded = (self.batches.len(), self.memory);
    }

    pub(super) fn as_given(&self) -> Ordered {
        Ordered { order: (0..self.len() as u32).collect(), partition_ends: None }
    }

    pub(super) fn sorted(&self, curve: Curve) -> Result<Vec<u32>> {
        let _parallel = trace_span!("sort").entered();
        sfc::order(&self.rows, curve).map_err(Error::argument)
    }

    pub(super) fn ordered(&self, options: &WriteOptions) -> Result<Ordered> {
        let Some(curve) = options.sort.curve() else { return Ok(self.as_given()) };
        let Some(group) =
            options.sort_group.or((options.sort == Sort::RGrove).then_some(usize::MAX))
        else {
            return Ok(Ordered { order: self.sorted(curve)?, partition_ends: None });
        };
        if options.sort != Sort::RGrove {
            let order = sfc::order_in_groups(&self.rows, curve, group).map_err(Error::argument)?;
            return Ok(Ordered { order, partition_ends: None });
        }
        let (mut order, mut ends) = (Vec::new(), Vec::new());
        for rows in self.rows.chunks(group) {
            let (partitions, start) = (
                sfc::rgrove(rows, Row::weight, options.vertices_in_page() as u64)
                    .map_err(Error::argument)?,
                order.len(),
            );
            ends.extend(partitions.ends.iter().map(|end| start + end));
            order.extend(partitions.order.iter().map(|index| start as u32 + index));
        }
        Ok(Ordered { order, partition_ends: Some(ends) })
    }

    /// In a loop that does nothing else, so that its cache misses overlap.
    pub(super) fn rows(&self, order: &[u32]) -> Vec<Row> {
        order.iter().map(|&index| self.rows[index as usize]).collect()
    }

    #[inline]
    pub(super) fn place(&self, index: u32) -> Place {
        let index = index as usize;
        let mut batch = self.signposts[index / SIGNPOST_ROWS] as usize;
        while self.spans[batch].end <= index {
            batch += 1;
        }
        (batch, index - self.spans[batch].start)
    }

    pub(super) fn places(&self, order: &[u32]) -> Vec<Place> {
        order.par_iter().with_min_len(1 << 15).map(|&index| self.place(index)).collect()
    }

    /// Each batch that has any of the rising `rows`, with those.
    pub(super) fn by_batch<'a>(
        &'a self,
        mut rows: &'a [u32],
    ) -> impl Iterator<Item = (usize, &'a [u32])> {
        std::iter::from_fn(move || {
            let (batch, _) = self.place(*rows.first()?);
            let len = rows.partition_point(|&row| (row as usize) < self.spans[batch].end);
            Some((batch, rows.split_off(..len)?))
        })
    }

    /// What one batch has of `columns`.
    pub(super) fn columns_of(
        &self,
        table: &Table,
        batch: usize,
        columns: Range<usize>,
    ) -> Result<Vec<Held>> {
        match &self.batches[batch] {
            Batch::Held(all) => Ok(all[columns].to_vec()),
            Batch::Shelved(all, rows) => all.rows(table, columns, rows),
        }
    }

    /// The rows of each batch that is in memory, and what it has of `column`.
    pub(super) fn held(&self, column: usize) -> impl Iterator<Item = (Range<usize>, &Held)> {
        self.spans.iter().zip(&self.batches).filter_map(move |(rows, batch)| match batch {
            Batch::Held(all) => Some((rows.clone(), &all[column])),
            Batch::Shelved(..) => None,
        })
    }

    /// For each of `columns`, what every batch has of it.
    pub(super) fn columns(&self, table: &Table, columns: Range<usize>) -> Result<Vec<Vec<Held>>> {
        let mut all: Vec<_> =
            columns.clone().map(|_| Vec::with_capacity(self.batches.len())).collect();
        for batch in 0..self.batches.len() {
            let own = self.columns_of(table, batch, columns.clone())?;
            all.iter_mut().zip(own).for_each(|(all, own)| all.push(own));
        }
        Ok(all)
    }
}
