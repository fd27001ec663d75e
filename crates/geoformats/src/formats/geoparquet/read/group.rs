//! One row group, from its index to batches.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use arrow_schema::{Field, Schema};
use parquet::file::metadata::ColumnChunkMetaData;
use spq_columns::batch_of;
use spq_pages::{Decoder, PageIndex, Pieces, Rows, Supplier, Wanted};
use spq_select::{Predicate, Pruner, Region, UNKNOWN_BOX};
use spq_storage::Fetched;
use tracing::trace_span;

use super::bands;
use super::bounds::Bounds;
use super::file::ParquetFile;
use crate::interface::{BATCH_ROWS, Batches};
use crate::report::Report;
use crate::table::from_arrow::Converter;
use crate::{Error, Result};

const LEAST_STEP: u64 = 64 << 10;
/// Decoded bytes that are worth several threads.
const SHARED_BYTES: f64 = (1 << 20) as f64;
const BANDS_IN_A_TURN: usize = 4;
/// An offset index that is shorter has one page, or two tiny ones, and so can save nothing.
const SHORTEST_USEFUL_INDEX: i32 = 22;

/// What all row groups of a file are read by.
pub(super) struct Reading {
    pub file: ParquetFile,
    pub converter: Converter,
    pub bounds: Bounds,
    pub region: Option<Region>,
    /// The most rows that are needed of any row group.
    pub most_rows: usize,
    /// The most bytes to fetch at once for a row group.
    pub budget: u64,
    pub batch_bytes: usize,
    /// The threads that may share a row group, the bytes that they may decompress ahead, and the most
    /// that its columns' readers may hold.
    pub threads: usize,
    pub bytes_ahead: f64,
    pub most_resident: f64,
    pub report: Arc<Report>,
}

/// A row group that the footer does not rule out.
#[derive(Clone)]
pub(super) struct Group {
    /// Its position in the file, and in what is kept of the footer.
    pub number: usize,
    pub kept: usize,
    pub first_row: u64,
    /// What can be tested on stored columns.
    pub predicate: Predicate,
}

/// A row group that is being read.
struct Open {
    reading: Arc<Reading>,
    index: Arc<PageIndex>,
    number: usize,
    supplier: Arc<Supplier>,
    held: Fetched,
}

impl Reading {
    /// The region, unless all of the row group is inside it.
    fn region_for(&self, group: &Group) -> Option<&Region> {
        let bbox = self.bounds.of_group(self.file.footer.row_group(group.kept));
        self.region.as_ref().filter(|region| bbox.is_empty() || !region.covers(&bbox))
    }

    /// The parts of the page index that can save work.
    pub(super) fn wanted(&self, group: &Group) -> Wanted {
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
        Wanted {
            locations: read.filter(is_paged).chain(statistics.iter().copied()).collect(),
            statistics,
        }
    }

    /// `held` may have its page index already.
    pub(super) fn read(self: &Arc<Self>, group: &Group, held: Fetched) -> Result<Batches> {
        let (wanted, metadata) = (self.wanted(group), self.file.footer.row_group(group.kept));
        let held =
            self.file.fetcher.fetch_more(held, wanted.ranges(metadata), &self.report.counters)?;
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
        let supplier = Supplier::new(self.file.fetcher.clone(), self.report.counters.clone());
        let mut open = Open {
            reading: self.clone(),
            index: index.into(),
            number: group.number,
            supplier,
            held,
        };
        let rows = open.candidates(group)?;
        self.report.done.fetch_add((open.index.rows() - rows.count()) as u64, Relaxed);
        if rows.count() == 0 {
            return Ok(Box::new(std::iter::empty()));
        }
        self.report.counters.pages.fetch_add(1, Relaxed);
        let (reading, first_row) = (self.clone(), group.first_row);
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
                reading.report.done.fetch_add(batch.num_rows() as u64, Relaxed);
                reading
                    .convert(&batch, &numbers.by_ref().take(batch.num_rows()).collect::<Vec<_>>())
            });
            converted.map_or_else(
                |error| vec![Err(error)],
                |batches| batches.into_iter().map(Ok).collect(),
            )
        };
        Ok(Box::new(open.decode(&self.converter.read, &rows)?.flat_map(convert)))
    }

    /// In several batches, if one would have more values than a dictionary's keys can number.
    fn convert(&self, batch: &RecordBatch, numbers: &[u64]) -> Result<Vec<RecordBatch>> {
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
                        return Ok(halves.into_iter().collect::<Result<Vec<_>>>()?.concat());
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
    let fields = batch.schema_ref().fields().iter().zip(&arrays);
    let fields: Vec<_> = fields
        .map(|(field, array)| Field::new(field.name(), array.data_type().clone(), true))
        .collect();
    Ok(batch_of(Schema::new(fields).into(), arrays, batch.num_rows())?)
}

impl Open {
    /// The rows that the index, the tested columns and the covering leave, each read only for those before.
    fn candidates(&mut self, group: &Group) -> Result<Rows> {
        let (reading, index) = (self.reading.clone(), self.index.clone());
        let mut rows = Pruner(index.footer.file_metadata()).rows(&group.predicate, &index);
        rows = rows.and(&(0..reading.most_rows).into());
        let region = reading.region_for(group);
        if let Some((region, leaves)) = region.zip(reading.bounds.leaves_in(index.metadata())) {
            let pages = leaves
                .page_boxes(&index)
                .filter(|(_, bbox)| region.admits(bbox.or(Some(UNKNOWN_BOX))));
            rows = rows.and(&pages.map(|(span, _)| span.rows).collect());
        }
        let tested = group.predicate.columns(&reading.file.decoding.schema);
        if !tested.is_empty() {
            rows = self.sift(&tested, rows, |batch| {
                Ok(group.predicate.run(&reading.restored(batch, &tested)?)?)
            })?;
        }
        match region.zip(reading.bounds.covering.as_ref()) {
            Some((region, covering)) => self
                .sift(&[covering.column], rows, |batch| covering.admitted(batch.column(0), region)),
            None => Ok(rows),
        }
    }

    fn sift(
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

    /// What a column's dictionaries add as they are decoded, where the footer does not say.
    fn unfolded_bytes(&self, column: usize, rows: &Rows) -> f64 {
        let of_leaf = |leaf: usize| {
            let chunk =
                Some(self.index.metadata().column(leaf)).filter(|own| bands::may_unfold(own))?;
            let pieces = self.supplier.sliding(
                self.held.clone(),
                self.index.ranges_of(leaf, rows),
                LEAST_STEP,
            );
            // Damage is left for the reading to meet, which says where it is.
            let page = self.index.page_reader(leaf, pieces).ok()?.get_next_page().ok()??;
            let entry = page.buffer().len() as f64 / page.num_values().max(1) as f64;
            page.is_dictionary_page().then_some(entry * chunk.num_values() as f64)
        };
        self.reading.file.leaves(column).filter_map(of_leaf).sum()
    }

    /// Exactly `rows` of rising `columns`, as the `parquet` crate gives them.
    fn decode(&mut self, columns: &[usize], rows: &Rows) -> Result<Batches> {
        let (reading, index, budget) =
            (self.reading.clone(), self.index.clone(), self.reading.budget);
        let leaves: Vec<_> =
            columns.iter().flat_map(|&column| reading.file.leaves(column)).collect();
        let ranges: Vec<_> = leaves.iter().map(|&leaf| index.ranges_of(leaf, rows)).collect();
        let size = |ranges: &Vec<Range<u64>>| {
            ranges.iter().map(|range| range.end - range.start).sum::<u64>()
        };
        let total: u64 = ranges.iter().map(size).sum();
        if total <= budget {
            self.held = self.supplier.fetcher.fetch_more(
                self.held.clone(),
                ranges.concat(),
                &self.supplier.counters,
            )?;
        }
        let sliding = |ranges: Vec<_>| {
            let share = size(&ranges) as f64 / total.max(1) as f64;
            self.supplier.sliding(
                self.held.clone(),
                ranges,
                ((share * budget as f64) as u64).max(LEAST_STEP),
            )
        };
        let mut pieces = ranges.into_iter().map(sliding);

        let unfolded: Vec<_> =
            columns.iter().map(|&column| self.unfolded_bytes(column, rows)).collect();
        let weigh = |by: fn(&ColumnChunkMetaData) -> f64| {
            let (file, group) = (&reading.file, index.metadata());
            move |column: usize| file.leaves(column).map(|leaf| by(group.column(leaf))).sum::<f64>()
        };
        let (stated, resident) = (weigh(bands::decoded_bytes), weigh(bands::resident_bytes));
        let decoded = |column: usize| {
            stated(column) + unfolded[columns.partition_point(|&other| other < column)]
        };
        let bytes = columns.iter().copied().map(decoded).sum::<f64>().max(1.0);
        let batch_rows = (reading.batch_bytes as f64 * index.rows() as f64 / bytes) as usize;
        // The `parquet` crate makes room for whole batches.
        let batch_rows = batch_rows.min(rows.count()).clamp(1, BATCH_ROWS);
        let is_too_wide =
            columns.iter().copied().map(resident).sum::<f64>() > reading.most_resident;
        let is_shared = reading.threads > 1
            && bytes * rows.count() as f64 >= SHARED_BYTES * index.rows() as f64;
        let at_once = reading.threads.min(BANDS_IN_A_TURN);
        let bands = match (is_too_wide, is_shared) {
            (true, _) => bands::split(
                columns,
                reading.most_resident / 2.0 / BANDS_IN_A_TURN as f64,
                resident,
            ),
            (_, true) => bands::split(columns, bytes / (2 * reading.threads) as f64, decoded),
            _ => vec![columns],
        };
        let islands: Arc<[Rows]> = index.islands(&leaves, rows).into();
        let band = |columns: &[usize]| {
            let mut decoder = reading.file.decoder(columns)?;
            decoder.share_ahead =
                (is_shared && !is_too_wide).then_some(reading.bytes_ahead / bytes);
            let pieces = pieces.by_ref().take(decoder.leaves.len()).collect();
            Ok(self.band(decoder, pieces, islands.clone(), batch_rows))
        };
        let mut bands = bands.into_iter().map(band).collect::<Result<Vec<_>>>()?;
        match bands.len() {
            1 => Ok(bands.remove(0)),
            _ if is_too_wide => bands::in_turns(bands, at_once, reading.most_resident as usize / 4),
            _ => Ok(bands::side_by_side(bands, reading.threads)),
        }
    }

    /// `pieces` has those of each of the decoder's leaves.
    fn band(
        &self,
        decoder: Decoder,
        pieces: Vec<Arc<dyn Pieces>>,
        islands: Arc<[Rows]>,
        batch_rows: usize,
    ) -> Batches {
        let (index, supplier, number) = (self.index.clone(), self.supplier.clone(), self.number);
        let damaged = move |cause: &dyn std::fmt::Display| {
            supplier.take_failure().map_or_else(
                || Error::data(format!("row group {number} is damaged: {cause}")),
                Error::from,
            )
        };
        let (mut numbers, mut reader, mut left) = (0..islands.len(), None, 0);
        let mut next = move || {
            let _parallel = trace_span!("decode").entered();
            if left == 0 {
                let Some(island) = numbers.next().map(|number| &islands[number]) else {
                    return Ok(None);
                };
                let supply =
                    |leaf| pieces[decoder.leaves.partition_point(|&other| other < leaf)].clone();
                reader = Some(
                    decoder
                        .read(&index, &supply, island, batch_rows)
                        .map_err(|error| damaged(&error))?,
                );
                left = island.count();
            }
            let batch = reader
                .as_mut()
                .and_then(Iterator::next)
                .transpose()
                .map_err(|error| damaged(&error))?;
            let batch = batch.filter(|batch: &RecordBatch| (1..=left).contains(&batch.num_rows()));
            let batch =
                batch.ok_or_else(|| damaged(&"its columns do not have its number of rows"))?;
            left -= batch.num_rows();
            let (schema, mut arrays, rows) = batch.into_parts();
            arrays.iter_mut().for_each(|array| array.shrink_to_fit());
            Ok(Some(batch_of(schema, arrays, rows)?))
        };
        Box::new(std::iter::from_fn(move || next().transpose()))
    }
}
