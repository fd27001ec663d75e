//! One row group's page index and checksums, and checked access to its pages.

use std::ops::Range;
use std::sync::Arc;

use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};
use parquet::file::page_index::column_index::ColumnIndexMetaData;
use parquet::file::page_index::index_reader::{decode_column_index, decode_offset_index};
use parquet::file::page_index::offset_index::PageLocation;
use parquet::file::serialized_reader::SerializedPageReader;

use super::fetch::{Counters, Fetched};
use super::file::OpenFile;
use super::rows::Rows;
use crate::error::require;
use crate::seal::{self, ChunkSums};
use crate::{Error, Result};

/// The leaves whose offset index and column index are wanted.
#[derive(Default)]
pub(super) struct Wanted {
    pub locations: Vec<usize>,
    pub statistics: Vec<usize>,
}

pub(super) struct GroupIndex {
    pub file: Arc<OpenFile>,
    pub group: usize,
    /// By leaf; `None` if it was not wanted or the file has none.
    locations: Vec<Option<Vec<PageLocation>>>,
    pub statistics: Vec<Option<ColumnIndexMetaData>>,
    sums: Option<Vec<ChunkSums>>,
}

/// A page, or a whole chunk whose pages are not known.
pub(super) struct Span {
    pub number: usize,
    pub rows: Range<usize>,
    pub bytes: Range<u64>,
}

pub(super) fn chunk_range(chunk: &ColumnChunkMetaData) -> Range<u64> {
    let (start, len) = chunk.byte_range();
    start..start + len
}

impl GroupIndex {
    /// Loads the indexes of several row groups in one round trip.
    pub(super) fn load(
        file: &Arc<OpenFile>,
        groups: &[usize],
        wanted: &Wanted,
        counters: &Counters,
    ) -> Result<Vec<GroupIndex>> {
        let mut ranges = Vec::new();
        for &group in groups {
            let chunks = file.metadata.row_group(group).columns();
            ranges.extend(file.seal.as_ref().map(|seal| seal.table_range(group)));
            ranges.extend(
                wanted.locations.iter().filter_map(|&leaf| chunks[leaf].offset_index_range()),
            );
            ranges.extend(
                wanted.statistics.iter().filter_map(|&leaf| chunks[leaf].column_index_range()),
            );
        }
        let fetched = file.fetcher.fetch(ranges, counters)?;
        let parse = |&group: &usize| {
            GroupIndex::parse(file, group, wanted, &fetched)
                .map_err(|error| error.in_row_group(group))
        };
        groups.iter().map(parse).collect()
    }

    fn parse(
        file: &Arc<OpenFile>,
        group: usize,
        wanted: &Wanted,
        fetched: &Fetched,
    ) -> Result<GroupIndex> {
        let metadata = file.metadata.row_group(group);
        let leaves = metadata.num_columns();
        let read_table = |seal: &seal::Seal| {
            seal.read_table(group, &fetched.get(seal.table_range(group))?, leaves)
        };
        let sums = file.seal.as_ref().map(read_table).transpose()?;
        let checked = |range: Option<Range<u64>>, sum: Option<u32>, what| {
            let bytes = fetched.get(range.unwrap_or_default())?;
            sum.map_or(Ok(()), |sum| seal::check(&bytes, sum, what))?;
            Ok::<_, Error>(Some(bytes).filter(|bytes| !bytes.is_empty()))
        };
        let (mut locations, mut statistics) = (vec![None; leaves], vec![None; leaves]);
        for &leaf in &wanted.locations {
            let (chunk, sums) = (metadata.column(leaf), sums.as_ref().map(|sums| &sums[leaf]));
            let read = || {
                let bytes = checked(
                    chunk.offset_index_range(),
                    sums.map(|sums| sums.offset_index),
                    "the offset index",
                )?;
                let pages = bytes
                    .map(|bytes| decode_offset_index(&bytes))
                    .transpose()
                    .map_err(Error::damaged)?
                    .map(|index| index.page_locations);
                let valid =
                    pages.as_ref().is_none_or(|pages| tile(pages, chunk, metadata.num_rows()));
                let all_summed =
                    sums.is_none_or(|sums| Some(sums.pages.len()) == pages.as_ref().map(Vec::len));
                require(valid && all_summed, "the offset index does not fit its column")
                    .map(|()| pages)
            };
            locations[leaf] =
                read().map_err(|error| error.in_column(chunk.column_path().string()))?;
        }
        for &leaf in &wanted.statistics {
            let (chunk, sum) =
                (metadata.column(leaf), sums.as_ref().map(|sums| sums[leaf].column_index));
            let decode = |bytes: bytes::Bytes| {
                decode_column_index(&bytes, chunk.column_type()).map_err(Error::damaged)
            };
            let read = checked(chunk.column_index_range(), sum, "the column index")
                .and_then(|bytes| bytes.map(decode).transpose());
            statistics[leaf] =
                read.map_err(|error| error.in_column(chunk.column_path().string()))?;
        }
        Ok(GroupIndex { file: file.clone(), group, locations, statistics, sums })
    }

    pub(super) fn metadata(&self) -> &RowGroupMetaData {
        self.file.metadata.row_group(self.group)
    }

    pub(super) fn rows(&self) -> usize {
        self.metadata().num_rows() as usize
    }

    pub(super) fn spans(&self, leaf: usize) -> impl ExactSizeIterator<Item = Span> {
        let pages = self.locations[leaf].as_deref().unwrap_or_default();
        (0..pages.len().max(1)).map(move |number| match pages.get(number) {
            Some(page) => Span {
                number,
                rows: page.first_row_index as usize
                    ..pages
                        .get(number + 1)
                        .map_or(self.rows(), |next| next.first_row_index as usize),
                bytes: page.offset as u64..page.offset as u64 + page.compressed_page_size as u64,
            },
            None => Span {
                number,
                rows: 0..self.rows(),
                bytes: chunk_range(self.metadata().column(leaf)),
            },
        })
    }

    pub(super) fn spans_of(&self, leaf: usize, rows: &Rows) -> impl Iterator<Item = Span> {
        self.spans(leaf).filter(|span| rows.touches(span.rows.clone()))
    }

    /// The numbers of the pages that hold `rows`, if the chunk has an offset index.
    pub(super) fn pages_holding(&self, leaf: usize, rows: Range<usize>) -> Option<Range<usize>> {
        let pages = self.locations[leaf].as_ref()?;
        let starting_before =
            |row: usize| pages.partition_point(|page| (page.first_row_index as usize) < row);
        Some(starting_before(rows.start + 1) - 1..starting_before(rows.end))
    }

    /// Whatever lies before the first data page.
    pub(super) fn dictionary(&self, leaf: usize) -> Range<u64> {
        let start = chunk_range(self.metadata().column(leaf)).start;
        start..self.spans(leaf).next().map_or(start, |span| span.bytes.start)
    }

    /// Fetches the pages of `leaves` that hold `rows`, with their dictionaries, and checks them.
    pub(super) fn fetch(
        &self,
        leaves: &[usize],
        rows: &Rows,
        counters: &Counters,
    ) -> Result<Arc<Fetched>> {
        let mut pieces = Vec::new();
        for &leaf in leaves {
            pieces.push((leaf, None, self.dictionary(leaf)));
            pieces.extend(
                self.spans_of(leaf, rows).map(|span| (leaf, Some(span.number), span.bytes)),
            );
        }
        let fetched = self
            .file
            .fetcher
            .fetch(pieces.iter().map(|(.., bytes)| bytes.clone()).collect(), counters)?;
        if let Some(sums) = &self.sums {
            for (leaf, page, bytes) in pieces {
                let bytes = fetched.get(bytes)?;
                match page {
                    Some(page) => seal::check(&bytes, sums[leaf].pages[page], "the page")
                        .map_err(|error| error.in_page(page)),
                    None => seal::check(&bytes, sums[leaf].dictionary, "the dictionary"),
                }
                .map_err(|error| {
                    error.in_column(self.metadata().column(leaf).column_path().string())
                })?;
            }
        }
        Ok(Arc::new(fetched))
    }

    pub(super) fn page_reader(
        &self,
        leaf: usize,
        fetched: &Arc<Fetched>,
    ) -> parquet::errors::Result<SerializedPageReader<Fetched>> {
        SerializedPageReader::new(
            fetched.clone(),
            self.metadata().column(leaf),
            self.rows(),
            self.locations[leaf].clone(),
        )
    }
}

/// Whether pages follow each other through the chunk's bytes and rows.
fn tile(pages: &[PageLocation], chunk: &ColumnChunkMetaData, rows: i64) -> bool {
    let chunk = chunk_range(chunk);
    let end = |page: &PageLocation| page.offset.saturating_add(page.compressed_page_size.into());
    pages
        .first()
        .is_some_and(|first| first.first_row_index == 0 && first.offset >= chunk.start as i64)
        && pages
            .last()
            .is_some_and(|last| last.first_row_index < rows && end(last) <= chunk.end as i64)
        && pages.iter().all(|page| page.compressed_page_size > 0)
        && pages.windows(2).all(|pair| {
            end(&pair[0]) <= pair[1].offset && pair[0].first_row_index < pair[1].first_row_index
        })
}
