//! One row group, from its index to batches.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use arrow_schema::{Field, Schema};
use spq_columns::batch_of;
use spq_pages::{IndexLeaves, PageIndex, Rows};
use spq_select::{Predicate, Pruner, Region, UNKNOWN_BOX};
use spq_storage::Fetched;
use tracing::trace_span;

use super::chunk_fetcher::ChunkFetcher;
use super::context::ScanContext;
use super::decode::RowGroupReader;
use crate::interface::Batches;
use crate::report::Unjudged;
use crate::{Error, Result};

/// An offset index that is shorter has one page, or two tiny ones, and so can save nothing.
const SHORTEST_USEFUL_INDEX: i32 = 22;

/// A row group that the footer does not rule out.
#[derive(Clone)]
pub(super) struct RowGroup {
    /// Its position in the file, and in what is kept of the footer.
    pub number: usize,
    pub kept: usize,
    pub first_row: u64,
    /// The part of the filter that can be tested on stored columns.
    pub predicate: Predicate,
}

impl ScanContext {
    /// The region, unless all of the row group is inside it.
    fn region_for(&self, group: &RowGroup) -> Option<&Region> {
        let bbox = self.bounds.of_group(self.file.footer.row_group(group.kept));
        self.region.as_ref().filter(|region| bbox.is_empty() || !region.covers(&bbox))
    }

    /// The parts of the page index that can save work.
    pub(super) fn wanted(&self, group: &RowGroup) -> IndexLeaves {
        let metadata = self.file.footer.row_group(group.kept);
        let boxes = self.region_for(group).and(self.bounds.leaves_in(metadata));
        let mut statistics = Pruner(self.file.footer.file_metadata()).leaves(&group.predicate);
        statistics.extend(boxes.iter().flat_map(|boxes| boxes.leaves.concat()));
        let is_paged = |leaf: &usize| {
            metadata.column(*leaf).offset_index_length() >= Some(SHORTEST_USEFUL_INDEX)
        };
        statistics.retain(is_paged);
        let is_whole = boxes.is_none()
            && group.predicate.as_constant().is_some()
            && self.most_rows >= metadata.num_rows() as usize;
        let read = self
            .converter
            .read
            .iter()
            .filter(|_| !is_whole)
            .flat_map(|&column| self.file.leaves(column));
        IndexLeaves {
            locations: read.filter(is_paged).chain(statistics.iter().copied()).collect(),
            statistics,
        }
    }

    /// Starts to read a row group. `held` may have its page index already.
    pub(super) fn read(
        self: &Arc<Self>,
        group: &RowGroup,
        held: Fetched,
    ) -> Result<Batches<Unjudged>> {
        let (wanted, metadata) = (self.wanted(group), self.file.footer.row_group(group.kept));
        let held =
            self.file.fetcher.fetch_more(held, &wanted.ranges(metadata), &self.report.counters)?;
        let mut index = PageIndex::new(self.file.footer.clone(), group.kept);
        // An index only saves work, so one that makes no sense is passed over.
        for &leaf in &wanted.locations {
            let _ = index.add_locations(
                leaf,
                &held.get(metadata.column(leaf).offset_index_range().unwrap_or_default())?,
            );
        }
        for &leaf in &wanted.statistics {
            let _ = index.add_statistics(
                leaf,
                &held.get(metadata.column(leaf).column_index_range().unwrap_or_default())?,
            );
        }
        let chunk_fetcher =
            ChunkFetcher::new(self.file.fetcher.clone(), self.report.counters.clone());
        let mut reader = RowGroupReader {
            context: self.clone(),
            index: index.into(),
            number: group.number,
            chunk_fetcher,
            held,
        };
        let rows = reader.candidates(group)?;
        self.report.done.fetch_add((reader.index.rows() - rows.count()) as u64, Relaxed);
        if rows.count() == 0 {
            return Ok(Box::new(std::iter::empty()));
        }
        self.report.counters.pages.fetch_add(1, Relaxed);
        let (context, first_row) = (self.clone(), group.first_row);
        let mut numbers = rows
            .iter()
            .collect::<Vec<_>>()
            .into_iter()
            .flatten()
            .map(move |row| first_row + row as u64);
        let is_one_of_many = self.file.footer.num_row_groups() > 1;
        let convert = move |batch: Result<RecordBatch>| {
            let _parallel = is_one_of_many.then(|| trace_span!("decode").entered());
            let converted = batch.and_then(|batch| {
                context.report.done.fetch_add(batch.num_rows() as u64, Relaxed);
                context
                    .convert(&batch, &numbers.by_ref().take(batch.num_rows()).collect::<Vec<_>>())
            });
            converted.map_or_else(
                |error| vec![Err(error)],
                |batches| batches.into_iter().map(Ok).collect(),
            )
        };
        Ok(Box::new(reader.decode(&self.converter.read, &rows)?.flat_map(convert)))
    }

    /// Converts a batch to the table's types. It is split if it would have more values than a dictionary's keys can number.
    fn convert(&self, batch: &RecordBatch, numbers: &[u64]) -> Result<Vec<Unjudged>> {
        let (decoding, rows, mut restored) = (&self.file.decoding, batch.num_rows(), Vec::new());
        let geometries: Vec<_> = self.converter.geometries().collect();
        for (position, (&column, array)) in
            self.converter.read.iter().zip(batch.columns()).enumerate()
        {
            restored.push(match geometries.contains(&position) {
                true => array.clone(),
                false => match decoding.restore(column, array) {
                    Err(spq_columns::Error::KeysOutgrown) if rows > 1 => {
                        let halves = [0..rows / 2, rows / 2..rows].map(|half| {
                            self.convert(&batch.slice(half.start, half.len()), &numbers[half])
                        });
                        let halves = halves.into_iter().collect::<Result<Vec<_>>>()?;
                        return Ok(halves.into_iter().flatten().collect());
                    }
                    array => array.map_err(|error| {
                        Error::from(error).in_column(decoding.schema.field(column).name())
                    })?,
                },
            });
        }
        Ok(vec![self.converter.convert(
            &with_arrays(batch, restored)?,
            &|row| numbers[row],
            &self.report,
        )?])
    }

    /// Decoded `columns` with the values that they are shown to have, for a predicate.
    fn restored(&self, batch: &RecordBatch, columns: &[usize]) -> Result<RecordBatch> {
        // Dictionaries change no value, and might not fit their keys.
        let restore =
            |(&column, array): (&usize, &ArrayRef)| match self.file.decoding.restore(column, array)
            {
                Err(spq_columns::Error::KeysOutgrown) => Ok(array.clone()),
                restored => Ok(restored?),
            };
        with_arrays(batch, columns.iter().zip(batch.columns()).map(restore).collect::<Result<_>>()?)
    }
}

/// The batch's names over arrays of any types.
fn with_arrays(batch: &RecordBatch, arrays: Vec<ArrayRef>) -> Result<RecordBatch> {
    if batch.columns().iter().zip(&arrays).all(|(old, new)| Arc::ptr_eq(old, new)) {
        return Ok(batch.clone());
    }
    let fields = batch.schema_ref().fields().iter().zip(&arrays);
    let fields: Vec<_> = fields
        .map(|(field, array)| Field::new(field.name(), array.data_type().clone(), true))
        .collect();
    Ok(batch_of(Schema::new(fields).into(), arrays, batch.num_rows())?)
}

impl RowGroupReader {
    /// The rows that pass the page index, the filter and the covering. Each test reads only the rows that passed
    /// the one before.
    fn candidates(&mut self, group: &RowGroup) -> Result<Rows> {
        let (context, index) = (self.context.clone(), self.index.clone());
        let mut rows = Pruner(index.footer.file_metadata()).rows(&group.predicate, &index);
        rows = rows.and(&(0..context.most_rows).into());
        let region = context.region_for(group);
        if let Some((region, leaves)) = region.zip(context.bounds.leaves_in(index.metadata())) {
            let pages = leaves
                .page_boxes(&index)
                .filter(|(_, bbox)| region.admits(bbox.or(Some(UNKNOWN_BOX))));
            rows = rows.and(&pages.map(|(span, _)| span.rows).collect());
        }
        let tested = group.predicate.columns(&context.file.decoding.schema);
        if !tested.is_empty() {
            rows = self.filter_rows(&tested, rows, |batch| {
                Ok(group.predicate.run(&context.restored(batch, &tested)?)?)
            })?;
        }
        match region.zip(context.bounds.covering.as_ref()) {
            Some((region, covering)) => self.filter_rows(&[covering.column], rows, |batch| {
                covering.admitted(batch.column(0), region)
            }),
            None => Ok(rows),
        }
    }

    fn filter_rows(
        &mut self,
        columns: &[usize],
        rows: Rows,
        test: impl Fn(&RecordBatch) -> Result<BooleanBuffer>,
    ) -> Result<Rows> {
        if rows.count() == 0 {
            return Ok(rows);
        }
        let mut bits = BooleanBufferBuilder::new(0);
        for batch in self.decode(columns, &rows)? {
            bits.append_buffer(&test(&batch?)?);
        }
        Ok(rows.picked(&bits.finish()))
    }
}
