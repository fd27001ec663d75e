//! Some rows of a row group's columns, in batches that fit the memory.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{Array, RecordBatch};
use parquet::basic::Compression;
use parquet::column::page::PageReader;
use parquet::errors::Result as ParquetResult;
use parquet::file::metadata::ColumnChunkMetaData;
use spq_columns::{Unit, batch_of, with_inherited_nulls};
use spq_pages::{ChunkBytes, ChunkSource, PageIndex, Rows, decoded_bytes};
use spq_storage::Fetched;
use tracing::trace_span;

use super::batch_limit::BatchLimit;
use super::chunk_fetcher::ChunkFetcher;
use super::context::ScanContext;
use super::leaf_groups::{self, LeafBatches};
use super::pages_ahead::PagesAhead;
use crate::interface::{BATCH_ROWS, Batches};
use crate::table::stash::Stash;
use crate::{Error, Result};

/// A column chunk of this many uncompressed bytes is worth decompressing on other threads.
const LARGE_CHUNK: i64 = 2 << 20;
/// The fewest bytes that are fetched at once of a streamed column chunk.
const LEAST_STEP: u64 = 64 << 10;
/// Decoding this many bytes is worth several threads.
const SHARED_BYTES: f64 = (1 << 20) as f64;
/// How many groups of leaves are decoded at once, in a table that is too wide for memory.
const GROUPS_AT_ONCE: usize = 4;
/// How many times fewer rows batches get after one that grew too large.
const SHRINKING: usize = 8;

/// A row group that is being read.
#[derive(Clone)]
pub(super) struct RowGroupReader {
    pub context: Arc<ScanContext>,
    pub index: Arc<PageIndex>,
    pub number: usize,
    pub chunk_fetcher: Arc<ChunkFetcher>,
    pub held: Fetched,
}

/// Columns that are being decoded.
struct ColumnDecoder {
    reader: RowGroupReader,
    units: Vec<Unit>,
    /// About how many bytes each unit's whole chunks decode to.
    bytes: Vec<f64>,
    batch_rows: usize,
    /// One for each group of leaves.
    limits: Vec<Arc<BatchLimit>>,
}

/// Where the pages of one group of leaves come from.
struct LeafPages {
    leaves: Vec<usize>,
    /// One for each leaf.
    chunks: Vec<Arc<dyn ChunkBytes>>,
    /// The share of a large chunk that other threads may decompress ahead, when all its rows are read.
    share_ahead: Option<f64>,
    limit: Option<Arc<BatchLimit>>,
}

impl LeafPages {
    fn open(
        &self,
        index: &PageIndex,
        leaf: usize,
        rows: &Rows,
    ) -> ParquetResult<Box<dyn PageReader>> {
        let chunk = index.metadata().column(leaf);
        let source = self.chunks[self.leaves.partition_point(|&other| other < leaf)].clone();
        let bytes = chunk.uncompressed_size();
        let pays = bytes >= LARGE_CHUNK
            && chunk.compression() != Compression::UNCOMPRESSED
            && rows.count() == index.rows();
        let pages: Box<dyn PageReader> = match self.share_ahead.filter(|_| pays) {
            Some(share) => Box::new(PagesAhead::new(
                ChunkSource(source),
                chunk,
                (share * bytes as f64) as usize,
            )?),
            None => index.page_reader(leaf, source)?,
        };
        Ok(match &self.limit {
            Some(limit) => limit.watch(pages),
            None => pages,
        })
    }
}

fn size(ranges: &[Range<u64>]) -> u64 {
    ranges.iter().map(|range| range.end - range.start).sum()
}

impl RowGroupReader {
    fn weigh(&self, unit: &Unit, by: fn(&ColumnChunkMetaData) -> f64) -> f64 {
        unit.leaves.clone().map(|leaf| by(self.index.metadata().column(leaf))).sum()
    }

    /// The mean and the greatest length of the entries of a leaf's dictionary, if they may add much as it
    /// is decoded.
    fn entry_lengths(&self, leaf: usize, rows: &Rows) -> Option<(f64, usize)> {
        let chunk = self.index.metadata().column(leaf);
        if !leaf_groups::may_expand(chunk, self.context.most_leaf_bytes) {
            return None;
        }
        let chunk_bytes = self.chunk_fetcher.stream(
            self.held.clone(),
            self.index.ranges_of(leaf, rows),
            LEAST_STEP,
        );
        // Damage is left for the reading to meet, which says where it is.
        let page = self.index.page_reader(leaf, chunk_bytes).ok()?.get_next_page().ok()??;
        let mut rest = page.is_dictionary_page().then_some(&page.buffer()[..])?;
        let lengths = std::iter::from_fn(|| {
            let (length, after) = rest.split_first_chunk()?;
            let length = u32::from_le_bytes(*length) as usize;
            rest = after.get(length..)?;
            Some(length)
        });
        Some((page.buffer().len() as f64 / page.num_values().max(1) as f64, lengths.max()?))
    }

    /// Decodes exactly `rows` of `columns`, which must rise, as the `parquet` crate gives them.
    pub(super) fn decode(&mut self, columns: &[usize], rows: &Rows) -> Result<Batches> {
        let units: Vec<_> =
            columns.iter().flat_map(|&column| self.context.file.units(column)).collect();
        let ranges: Vec<_> = Unit::leaves(&units)
            .into_iter()
            .flat_map(|leaf| self.index.ranges_of(leaf, rows))
            .collect();
        if size(&ranges) <= self.context.budget {
            let ChunkFetcher { fetcher, counters, .. } = &*self.chunk_fetcher;
            self.held = fetcher.fetch_more(self.held.clone(), &ranges, counters)?;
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
                most_rows = most_rows.min(self.context.most_leaf_bytes / longest.max(1) / values);
            }
        }
        let row_bytes = bytes.iter().sum::<f64>().max(1.0) / self.index.rows() as f64;
        let batch_rows = (self.context.batch_bytes as f64 / row_bytes) as usize;
        // The `parquet` crate makes room for whole batches.
        let batch_rows = batch_rows.min(most_rows).clamp(1, BATCH_ROWS);
        let decoder =
            ColumnDecoder { reader: self.clone(), units, bytes, batch_rows, limits: Vec::new() };
        Ok(decoder.shrinking(rows.clone()))
    }

    /// The batches of one group of leaves. A decoder has room for all the file's columns, so it is made only
    /// when the first batch is asked for.
    fn leaf_batches(&self, pages: LeafPages, row_sets: Arc<[Rows]>, batch_rows: usize) -> Batches {
        let (index, chunk_fetcher, number) =
            (self.index.clone(), self.chunk_fetcher.clone(), self.number);
        let damaged = move |cause: &dyn std::fmt::Display| {
            chunk_fetcher.take_failure().map_or_else(
                || Error::data(format!("row group {number} is damaged: {cause}")),
                Error::from,
            )
        };
        let (mut numbers, mut reader, mut left) = (0..row_sets.len(), None, 0);
        let (context, mut made) = (self.context.clone(), None);
        let mut next = move || {
            let _parallel = trace_span!("decode").entered();
            let decoder = match &mut made {
                Some(decoder) => decoder,
                None => made.insert(context.file.decoder(&pages.leaves)?),
            };
            if left == 0 {
                let Some(row_set) = numbers.next().map(|number| &row_sets[number]) else {
                    return Ok(None);
                };
                let open_pages = |leaf| pages.open(&index, leaf, row_set);
                reader = Some(
                    decoder
                        .read(&index, &open_pages, row_set, batch_rows)
                        .map_err(|error| damaged(&error))?,
                );
                left = row_set.count();
            }
            pages.limit.iter().for_each(|limit| limit.next_batch());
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

impl ColumnDecoder {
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
                    Err(_) if self.limits.iter().any(|limit| limit.has_stopped()) => {
                        (batches, self.batch_rows) = (None, self.batch_rows.div_ceil(SHRINKING));
                    }
                    batch => return Some(batch.inspect(|batch| done += batch.num_rows())),
                }
            }
        }))
    }

    fn start(&mut self, rows: &Rows) -> Result<Batches> {
        let ColumnDecoder { reader, units, bytes, batch_rows, limits } = self;
        let RowGroupReader { context, index, chunk_fetcher, held, .. } = &*reader;
        limits.clear();
        let all = Unit::leaves(units);
        let ranges: Vec<_> = all.iter().map(|&leaf| index.ranges_of(leaf, rows)).collect();
        let stored = ranges.iter().map(|own| size(own)).sum::<u64>().max(1) as f64;
        let mut chunk_bytes = ranges.into_iter().map(|ranges| {
            let step = size(&ranges) as f64 / stored * context.budget as f64;
            chunk_fetcher.stream(held.clone(), ranges, (step as u64).max(LEAST_STEP))
        });

        let total = bytes.iter().sum::<f64>().max(1.0);
        let resident: Vec<_> =
            units.iter().map(|unit| reader.weigh(unit, leaf_groups::resident_bytes)).collect();
        let is_too_wide = resident.iter().sum::<f64>() > context.most_resident;
        let is_shared = context.threads > 1
            && total * rows.count() as f64 >= SHARED_BYTES * index.rows() as f64;
        let group_resident = context.most_resident / 2.0 / GROUPS_AT_ONCE as f64;
        let groups = match (is_too_wide, is_shared) {
            (true, _) => leaf_groups::split(units, &resident, group_resident),
            (_, true) => leaf_groups::split(units, bytes, total / (2 * context.threads) as f64),
            _ => vec![&units[..]],
        };
        let row_sets: Arc<[Rows]> = index.split_at_skipped_pages(&all, rows).into();
        let group = |units: &[Unit]| {
            let leaves = Unit::leaves(units);
            let share_ahead = (is_shared && !is_too_wide).then_some(context.bytes_ahead / total);
            let limit = (*batch_rows > 1).then(|| BatchLimit::new(context.most_leaf_bytes));
            limits.extend(limit.clone());
            let chunks = chunk_bytes.by_ref().take(leaves.len()).collect();
            let pages = LeafPages { leaves, chunks, share_ahead, limit };
            let batches = reader.leaf_batches(pages, row_sets.clone(), *batch_rows);
            LeafBatches { batches, shared: units.first().map_or(0, |first| first.shared) }
        };
        let mut groups: Vec<_> = groups.into_iter().map(group).collect();
        let at_once = context.threads.min(GROUPS_AT_ONCE);
        match groups.len() {
            1 => Ok(groups.remove(0).batches),
            _ if is_too_wide => {
                let memory = context.most_resident as usize / 4;
                leaf_groups::spilling(
                    groups,
                    at_once,
                    Stash::new(memory, context.temp_store.clone()),
                )
            }
            _ => Ok(leaf_groups::side_by_side(groups, context.threads)),
        }
    }
}
