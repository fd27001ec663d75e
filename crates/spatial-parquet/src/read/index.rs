//! One row group's page index and checksums, and checked access to its pages.

use std::ops::{Deref, Range};
use std::sync::Arc;

use spq_pages::{IndexLeaves, PageIndex, Rows};
use spq_storage::{Counters, Fetched};

use super::file::OpenFile;
use crate::error::require;
use crate::seal::{self, ChunkSums};
use crate::{Error, Result};

pub(super) struct GroupIndex {
    pub file: Arc<OpenFile>,
    pages: PageIndex,
    sums: Option<Vec<ChunkSums>>,
}

impl Deref for GroupIndex {
    type Target = PageIndex;

    fn deref(&self) -> &PageIndex {
        &self.pages
    }
}

impl GroupIndex {
    /// Loads the indexes of several row groups in one round trip.
    pub(super) fn load(
        file: &Arc<OpenFile>,
        groups: &[usize],
        wanted: &IndexLeaves,
        counters: &Counters,
    ) -> Result<Vec<GroupIndex>> {
        let mut ranges = Vec::new();
        for &group in groups {
            ranges.extend(file.seal.as_ref().map(|seal| seal.table_range(group)));
            ranges.extend(wanted.ranges(file.metadata.row_group(group)));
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

    /// Fetches the pages of some leaves that hold some rows, with their dictionaries, and checks them. What
    /// is `held` is kept, and not fetched again.
    pub(super) fn fetch(
        &self,
        wanted: &[(Vec<usize>, &Rows)],
        held: Option<Arc<Fetched>>,
        counters: &Counters,
    ) -> Result<Arc<Fetched>> {
        let mut pieces = Vec::new();
        for (&leaf, rows) in
            wanted.iter().flat_map(|(leaves, rows)| leaves.iter().zip(std::iter::repeat(rows)))
        {
            pieces.push((leaf, None, self.dictionary(leaf)));
            pieces.extend(
                self.spans_of(leaf, rows).map(|span| (leaf, Some(span.number), span.bytes)),
            );
        }
        let held = held.map_or_else(|| self.file.fetcher.fetched_tail(), Arc::unwrap_or_clone);
        let fetched = self.file.fetcher.fetch_more(
            held,
            pieces.iter().map(|(.., bytes)| bytes.clone()).collect(),
            counters,
        )?;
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
}
