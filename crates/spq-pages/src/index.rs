//! One row group's page index.

use std::ops::Range;
use std::sync::Arc;

use parquet::basic::Compression;
use parquet::column::page::PageReader;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, RowGroupMetaData};
use parquet::file::page_index::column_index::ColumnIndexMetaData;
use parquet::file::page_index::index_reader::{decode_column_index, decode_offset_index};
use parquet::file::page_index::offset_index::PageLocation;
use parquet::file::serialized_reader::SerializedPageReader;
use spq_ranges::Damage;

use crate::chunk_bytes::ChunkSource;
use crate::footer::require;
use crate::zstd_pages::ZstdPages;
use crate::{ChunkBytes, Rows};

/// The leaves whose part of the page index is to be loaded.
#[derive(Clone, Default, PartialEq)]
pub struct IndexLeaves {
    /// The leaves whose offset index is needed.
    pub locations: Vec<usize>,
    /// The leaves whose column index is needed.
    pub statistics: Vec<usize>,
}

impl IndexLeaves {
    /// The byte ranges of those indexes for one row group.
    pub fn ranges(&self, group: &RowGroupMetaData) -> Vec<Range<u64>> {
        let locations = self.locations.iter().map(|&leaf| group.column(leaf).offset_index_range());
        let statistics =
            self.statistics.iter().map(|&leaf| group.column(leaf).column_index_range());
        locations.chain(statistics).flatten().collect()
    }
}

/// A page, or a whole chunk whose pages are not known.
pub struct PageSpan {
    /// Its position in its chunk.
    pub number: usize,
    /// Its rows in the row group.
    pub rows: Range<usize>,
    /// Its place in the file.
    pub bytes: Range<u64>,
}

/// A chunk's place in its file.
pub fn chunk_range(chunk: &ColumnChunkMetaData) -> Range<u64> {
    let (start, len) = chunk.byte_range();
    start..start + len
}

/// The parts of a row group's page index that have been loaded.
pub struct PageIndex {
    /// The file's footer.
    pub footer: Arc<ParquetMetaData>,
    /// The row group's position in it.
    pub group: usize,
    /// Whether we wrote the file, and so know what kind of pages it has.
    pub is_ours: bool,
    /// By leaf; `None` if it was not wanted or the file has none.
    locations: Vec<Option<Vec<PageLocation>>>,
    statistics: Vec<Option<ColumnIndexMetaData>>,
}

impl PageIndex {
    /// An index with nothing loaded, in which each column chunk counts as one page.
    pub fn new(footer: Arc<ParquetMetaData>, group: usize) -> PageIndex {
        let leaves = footer.row_group(group).num_columns();
        PageIndex {
            footer,
            group,
            is_ours: false,
            locations: vec![None; leaves],
            statistics: vec![None; leaves],
        }
    }

    /// Takes a leaf's offset index, if it has any bytes, and returns the number of pages.
    pub fn add_locations(&mut self, leaf: usize, bytes: &[u8]) -> Result<Option<usize>, Damage> {
        if !bytes.is_empty() {
            let pages = decode_offset_index(bytes).map_err(Damage::new)?.page_locations;
            let fits = tile(&pages, self.metadata().column(leaf), self.metadata().num_rows());
            require(fits, "the offset index does not fit its column")?;
            self.locations[leaf] = Some(pages);
        }
        Ok(self.locations[leaf].as_ref().map(Vec::len))
    }

    /// Takes a leaf's column index, if it has any bytes.
    pub fn add_statistics(&mut self, leaf: usize, bytes: &[u8]) -> Result<(), Damage> {
        if !bytes.is_empty() {
            let index = decode_column_index(bytes, self.metadata().column(leaf).column_type());
            self.statistics[leaf] = Some(index.map_err(Damage::new)?);
        }
        Ok(())
    }

    /// A leaf's column index.
    pub fn statistics(&self, leaf: usize) -> Option<&ColumnIndexMetaData> {
        self.statistics[leaf].as_ref()
    }

    /// The row group.
    pub fn metadata(&self) -> &RowGroupMetaData {
        self.footer.row_group(self.group)
    }

    /// The row group's number of rows.
    pub fn rows(&self) -> usize {
        self.metadata().num_rows() as usize
    }

    /// A leaf's pages.
    pub fn spans(&self, leaf: usize) -> impl ExactSizeIterator<Item = PageSpan> {
        let pages = self.locations[leaf].as_deref().unwrap_or_default();
        (0..pages.len().max(1)).map(move |number| match pages.get(number) {
            Some(page) => PageSpan {
                number,
                rows: page.first_row_index as usize
                    ..pages
                        .get(number + 1)
                        .map_or(self.rows(), |next| next.first_row_index as usize),
                bytes: page.offset as u64..page.offset as u64 + page.compressed_page_size as u64,
            },
            None => PageSpan {
                number,
                rows: 0..self.rows(),
                bytes: chunk_range(self.metadata().column(leaf)),
            },
        })
    }

    /// A leaf's pages that hold some of `rows`.
    pub fn spans_of(&self, leaf: usize, rows: &Rows) -> impl Iterator<Item = PageSpan> {
        self.spans(leaf).filter(|span| rows.touches(span.rows.clone()))
    }

    /// The numbers of the pages that hold `rows`, if the chunk has an offset index.
    pub fn pages_holding(&self, leaf: usize, rows: Range<usize>) -> Option<Range<usize>> {
        let pages = self.locations[leaf].as_ref()?;
        let starting_before =
            |row: usize| pages.partition_point(|page| (page.first_row_index as usize) < row);
        Some(starting_before(rows.start + 1) - 1..starting_before(rows.end))
    }

    /// The byte range before a leaf's first data page, which is its dictionary or empty.
    pub fn dictionary(&self, leaf: usize) -> Range<u64> {
        let start = chunk_range(self.metadata().column(leaf)).start;
        start..self.spans(leaf).next().map_or(start, |span| span.bytes.start)
    }

    /// The byte ranges, in order, that it takes to decode `rows` of a leaf.
    pub fn ranges_of(&self, leaf: usize, rows: &Rows) -> Vec<Range<u64>> {
        [self.dictionary(leaf)]
            .into_iter()
            .chain(self.spans_of(leaf, rows).map(|span| span.bytes))
            .collect()
    }

    /// Splits `rows` wherever a whole page of one of `leaves` lies between them. The `parquet` crate may
    /// decode the rows between those it is asked for, and such a page has not been fetched.
    pub fn split_at_skipped_pages(&self, leaves: &[usize], rows: &Rows) -> Vec<Rows> {
        let (mut row_sets, mut last_row) = (Vec::<Rows>::new(), None);
        for rows in rows.iter() {
            let skips_a_page = |last: usize| {
                leaves.iter().any(|&leaf| {
                    self.pages_holding(leaf, last..rows.start + 1)
                        .is_some_and(|pages| pages.len() > 2)
                })
            };
            match row_sets.last_mut().filter(|_| !last_row.is_some_and(skips_a_page)) {
                Some(row_set) => row_set.push(rows.clone()),
                None => row_sets.push(rows.clone().into()),
            }
            last_row = Some(rows.end - 1);
        }
        row_sets
    }

    /// A reader of a leaf's pages.
    pub fn page_reader(
        &self,
        leaf: usize,
        source: Arc<dyn ChunkBytes>,
    ) -> parquet::errors::Result<Box<dyn PageReader>> {
        let (chunk, locations) = (self.metadata().column(leaf), self.locations[leaf].clone());
        let reader = |chunk| {
            SerializedPageReader::new(Arc::new(ChunkSource(source)), chunk, self.rows(), locations)
                .map(Box::new)
        };
        if !(self.is_ours && matches!(chunk.compression(), Compression::ZSTD(_))) {
            return Ok(reader(chunk)?);
        }
        let as_stored =
            chunk.clone().into_builder().set_compression(Compression::UNCOMPRESSED).build()?;
        Ok(Box::new(ZstdPages {
            stored: reader(&as_stored)?,
            most_bytes: chunk.uncompressed_size().max(0) as u64,
        }))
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
