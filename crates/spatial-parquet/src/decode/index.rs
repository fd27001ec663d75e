//! One row group's page index and checksums, and checked access to its pages.

use std::ops::{Deref, Range};
use std::sync::Arc;

use spq_pages::{IndexLeaves, PageIndex, Rows};
use spq_ranges::Fetched;

use super::file::OpenFile;
use crate::error::require;
use crate::seal::{self, ChunkSums};
use crate::{Error, Result};

pub(crate) struct GroupIndex {
    pub file: Arc<OpenFile>,
    pages: PageIndex,
    sums: Option<Vec<ChunkSums>>,
}

/// A data page or a dictionary that is to be fetched, and then checked.
pub(crate) struct PageRange {
    leaf: usize,
    /// Its position in its column chunk, or `None` for the dictionary.
    page: Option<usize>,
    pub bytes: Range<u64>,
}

impl Deref for GroupIndex {
    type Target = PageIndex;

    fn deref(&self) -> &PageIndex {
        &self.pages
    }
}

impl GroupIndex {
    /// The byte ranges that [`parse`](Self::parse) needs.
    pub(crate) fn ranges(file: &OpenFile, group: usize, wanted: &IndexLeaves) -> Vec<Range<u64>> {
        let mut ranges = wanted.ranges(file.metadata.row_group(group));
        ranges.extend(file.seal.as_ref().map(|seal| seal.table_range(group)));
        ranges
    }

    /// Checks and parses a row group's checksums, and the page index of the `wanted` leaves.
    pub(crate) fn parse(
        file: &Arc<OpenFile>,
        group: usize,
        wanted: &IndexLeaves,
        fetched: &Fetched,
    ) -> Result<GroupIndex> {
        GroupIndex::new(file, group, wanted, fetched).map_err(|error| error.in_row_group(group))
    }

    fn new(
        file: &Arc<OpenFile>,
        group: usize,
        wanted: &IndexLeaves,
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
            Ok::<_, Error>(bytes)
        };
        let mut pages = PageIndex::new(file.metadata.clone(), group);
        pages.is_ours = sums.is_some();
        for &leaf in &wanted.locations {
            let (chunk, sums) = (metadata.column(leaf), sums.as_ref().map(|sums| &sums[leaf]));
            let mut read = || {
                let bytes = checked(
                    chunk.offset_index_range(),
                    sums.map(|sums| sums.offset_index),
                    "the offset index",
                )?;
                let count = pages.add_locations(leaf, &bytes)?;
                let all_summed = sums.is_none_or(|sums| Some(sums.pages.len()) == count);
                require(all_summed, "the offset index does not fit its column")
            };
            read().map_err(|error| error.in_column(chunk.column_path().string()))?;
        }
        for &leaf in &wanted.statistics {
            let (chunk, sum) =
                (metadata.column(leaf), sums.as_ref().map(|sums| sums[leaf].column_index));
            checked(chunk.column_index_range(), sum, "the column index")
                .and_then(|bytes| Ok(pages.add_statistics(leaf, &bytes)?))
                .map_err(|error| error.in_column(chunk.column_path().string()))?;
        }
        Ok(GroupIndex { file: file.clone(), pages, sums })
    }

    /// The pages of `leaves` that hold some of `rows`, and their dictionaries.
    pub(crate) fn page_ranges(
        &self,
        leaves: impl IntoIterator<Item = usize>,
        rows: &Rows,
    ) -> Vec<PageRange> {
        let mut ranges = Vec::new();
        for leaf in leaves {
            ranges.push(PageRange { leaf, page: None, bytes: self.dictionary(leaf) });
            for span in self.spans_of(leaf, rows) {
                ranges.push(PageRange { leaf, page: Some(span.number), bytes: span.bytes });
            }
        }
        ranges
    }

    /// Compares fetched pages with their checksums, if the file has any.
    pub(crate) fn check(&self, pages: &[PageRange], fetched: &Fetched) -> Result<()> {
        let Some(sums) = &self.sums else { return Ok(()) };
        for &PageRange { leaf, page, ref bytes } in pages {
            let bytes = fetched.get(bytes.clone())?;
            let checked = match page {
                Some(page) => seal::check(&bytes, sums[leaf].pages[page], "the page")
                    .map_err(|error| error.in_page(page)),
                None => seal::check(&bytes, sums[leaf].dictionary, "the dictionary"),
            };
            checked.map_err(|error| {
                error.in_column(self.metadata().column(leaf).column_path().string())
            })?;
        }
        Ok(())
    }
}
