//! Some rows of a row group's columns, in batches that fit the memory.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{Array, RecordBatch};
use parquet::file::metadata::ColumnChunkMetaData;
use spq_columns::{Unit, batch_of, with_inherited_nulls};
use spq_pages::{Decoder, Meter, PageIndex, Pieces, Rows, Supplier, decoded_bytes};
use spq_storage::Fetched;
use tracing::trace_span;

use super::bands::{self, Band};
use super::reading::Reading;
use crate::interface::{BATCH_ROWS, Batches};
use crate::{Error, Result};

const LEAST_STEP: u64 = 64 << 10;
/// Decoded bytes that are worth several threads.
const SHARED_BYTES: f64 = (1 << 20) as f64;
const BANDS_IN_A_TURN: usize = 4;
/// How many times fewer rows batches get after one that grew too large.
const SHRINKING: usize = 8;

/// A row group that is being read.
#[derive(Clone)]
pub(super) struct Open {
    pub reading: Arc<Reading>,
    pub index: Arc<PageIndex>,
    pub number: usize,
    pub supplier: Arc<Supplier>,
    pub held: Fetched,
}

/// Columns that are being decoded.
struct Decoding {
    open: Open,
    units: Vec<Unit>,
    /// About what each unit's whole chunks decode to.
    bytes: Vec<f64>,
    batch_rows: usize,
    /// One for each band.
    meters: Vec<Arc<Meter>>,
}

fn size(ranges: &[Range<u64>]) -> u64 {
    ranges.iter().map(|range| range.end - range.start).sum()
}

impl Open {
    fn weigh(&self, unit: &Unit, by: fn(&ColumnChunkMetaData) -> f64) -> f64 {
        unit.leaves.clone().map(|leaf| by(self.index.metadata().column(leaf))).sum()
    }

    /// The mean and the greatest length of the entries of a leaf's dictionary, if they may add much as it
    /// is decoded.
    fn entry_lengths(&self, leaf: usize, rows: &Rows) -> Option<(f64, usize)> {
        let chunk = self.index.metadata().column(leaf);
        if !bands::may_unfold(chunk, self.reading.most_leaf_bytes) {
            return None;
        }
        let pieces =
            self.supplier.sliding(self.held.clone(), self.index.ranges_of(leaf, rows), LEAST_STEP);
        // Damage is left for the reading to meet, which says where it is.
        let page = self.index.page_reader(leaf, pieces).ok()?.get_next_page().ok()??;
        let mut rest = page.is_dictionary_page().then_some(&page.buffer()[..])?;
        let lengths = std::iter::from_fn(|| {
            let (length, after) = rest.split_first_chunk()?;
            let length = u32::from_le_bytes(*length) as usize;
            rest = after.get(length..)?;
            Some(length)
        });
        Some((page.buffer().len() as f64 / page.num_values().max(1) as f64, lengths.max()?))
    }

    /// Exactly `rows` of rising `columns`, as the `parquet` crate gives them.
    pub(super) fn decode(&mut self, columns: &[usize], rows: &Rows) -> Result<Batches> {
        let units: Vec<_> =
            columns.iter().flat_map(|&column| self.reading.file.units(column)).collect();
        let ranges: Vec<_> = Unit::leaves(&units)
            .into_iter()
            .flat_map(|leaf| self.index.ranges_of(leaf, rows))
            .collect();
        if size(&ranges) <= self.reading.budget {
            let Supplier { fetcher, counters, .. } = &*self.supplier;
            self.held = fetcher.fetch_more(self.held.clone(), ranges, counters)?;
        }
        let (mut bytes, mut most_rows) = (Vec::new(), rows.count());
        for unit in &units {
            let own = bytes.push_mut(self.weigh(unit, decoded_bytes));
            for leaf in unit.leaves.clone() {
                let Some((mean, longest)) = self.entry_lengths(leaf, rows) else { continue };
                let chunk = self.index.metadata().column(leaf);
                if chunk.unencoded_byte_array_data_bytes().is_none() {
                    *own += mean * chunk.num_values() as f64;
                }
                // Its pages do not show how many neighbours have the longest entry.
                let values = (chunk.num_values() as usize / self.index.rows()).max(1);
                most_rows = most_rows.min(self.reading.most_leaf_bytes / longest.max(1) / values);
            }
        }
        let row_bytes = bytes.iter().sum::<f64>().max(1.0) / self.index.rows() as f64;
        let batch_rows = (self.reading.batch_bytes as f64 / row_bytes) as usize;
        // The `parquet` crate makes room for whole batches.
        let batch_rows = batch_rows.min(most_rows).clamp(1, BATCH_ROWS);
        let decoding =
            Decoding { open: self.clone(), units, bytes, batch_rows, meters: Vec::new() };
        Ok(decoding.shrinking(rows.clone()))
    }

    /// `pieces` has those of each of the decoder's leaves. A decoder has room for all the file's columns,
    /// so it is made only when its turn comes.
    fn band(
        &self,
        make_decoder: impl Fn() -> Result<Decoder> + Send + 'static,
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
        let mut made = None;
        let mut next = move || {
            let _parallel = trace_span!("decode").entered();
            let decoder = match &mut made {
                Some(decoder) => decoder,
                None => made.insert(make_decoder()?),
            };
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
            decoder.meter.iter().for_each(|meter| meter.next_batch());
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
            Ok(Some(with_inherited_nulls(batch_of(schema, arrays, rows)?)?))
        };
        Box::new(std::iter::from_fn(move || next().transpose()))
    }
}

impl Decoding {
    /// Goes on in smaller batches from wherever one grows too large.
    fn shrinking(mut self, rows: Rows) -> Batches {
        let (mut batches, mut done) = (None, 0);
        Box::new(std::iter::from_fn(move || {
            loop {
                let start = || {
                    let started = self.start(&rows.at(&(done..rows.count()).into()));
                    started.unwrap_or_else(|error| Box::new([Err(error)].into_iter()))
                };
                match batches.get_or_insert_with(start).next()? {
                    Err(_) if self.meters.iter().any(|meter| meter.has_stopped()) => {
                        (batches, self.batch_rows) = (None, self.batch_rows.div_ceil(SHRINKING));
                    }
                    batch => return Some(batch.inspect(|batch| done += batch.num_rows())),
                }
            }
        }))
    }

    fn start(&mut self, rows: &Rows) -> Result<Batches> {
        let Decoding { open, units, bytes, batch_rows, meters } = self;
        let Open { reading, index, supplier, held, .. } = &*open;
        meters.clear();
        let all = Unit::leaves(units);
        let ranges: Vec<_> = all.iter().map(|&leaf| index.ranges_of(leaf, rows)).collect();
        let stored = ranges.iter().map(|own| size(own)).sum::<u64>().max(1) as f64;
        let mut pieces = ranges.into_iter().map(|ranges| {
            let step = size(&ranges) as f64 / stored * reading.budget as f64;
            supplier.sliding(held.clone(), ranges, (step as u64).max(LEAST_STEP))
        });

        let total = bytes.iter().sum::<f64>().max(1.0);
        let resident: Vec<_> =
            units.iter().map(|unit| open.weigh(unit, bands::resident_bytes)).collect();
        let is_too_wide = resident.iter().sum::<f64>() > reading.most_resident;
        let is_shared = reading.threads > 1
            && total * rows.count() as f64 >= SHARED_BYTES * index.rows() as f64;
        let in_a_turn = reading.most_resident / 2.0 / BANDS_IN_A_TURN as f64;
        let bands = match (is_too_wide, is_shared) {
            (true, _) => bands::split(units, &resident, in_a_turn),
            (_, true) => bands::split(units, bytes, total / (2 * reading.threads) as f64),
            _ => vec![&units[..]],
        };
        let islands: Arc<[Rows]> = index.islands(&all, rows).into();
        let band = |units: &[Unit]| {
            let (reading, leaves) = (reading.clone(), Unit::leaves(units));
            let share_ahead = (is_shared && !is_too_wide).then_some(reading.bytes_ahead / total);
            let meter = (*batch_rows > 1).then(|| Meter::new(reading.most_leaf_bytes));
            meters.extend(meter.clone());
            let pieces = pieces.by_ref().take(leaves.len()).collect();
            let decoder = move || {
                let mut decoder = reading.file.decoder(leaves.clone())?;
                (decoder.share_ahead, decoder.meter) = (share_ahead, meter.clone());
                Ok(decoder)
            };
            let batches = open.band(decoder, pieces, islands.clone(), *batch_rows);
            Band { batches, shared: units.first().map_or(0, |first| first.shared) }
        };
        let mut bands: Vec<_> = bands.into_iter().map(band).collect();
        let at_once = reading.threads.min(BANDS_IN_A_TURN);
        match bands.len() {
            1 => Ok(bands.remove(0).batches),
            _ if is_too_wide => bands::in_turns(bands, at_once, reading.most_resident as usize / 4),
            _ => Ok(bands::side_by_side(bands, reading.threads)),
        }
    }
}
