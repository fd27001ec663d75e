//! Turns chunks of plain positions into one whose dictionary page has the entries in a given order.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, LargeBinaryArray};
use arrow_schema::DataType;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::Page;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::schema::types::ColumnDescPtr;

use super::pages::{PageBounds, add_statistics, data_page, dictionary_page, put_hybrid};
use super::{Assembly, Chunk, Rope};
use crate::units::strict_cast;
use crate::{Error, Result};

/// A version 1 page's levels, and the integers after them.
fn split_levels<'a>(page: &'a Page, leaf: &ColumnDescPtr) -> Option<(&'a [u8], Vec<u32>)> {
    let (body, mut end) = (page.buffer(), 0);
    for _ in [leaf.max_rep_level(), leaf.max_def_level()].into_iter().filter(|&most| most > 0) {
        end += 4 + u32::from_le_bytes(*body.get(end..)?.first_chunk()?) as usize;
    }
    let (levels, values) = body.split_at_checked(end)?;
    Some((levels, values.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word)).collect()))
}

pub(super) struct PagedDictionary {
    entries: LargeBinaryArray,
    leaf: ColumnDescPtr,
    compression: Compression,
    statistics: EnabledStatistics,
    assembly: Assembly,
    /// For each page: the positions of its least and greatest entries, and its nulls.
    bounds: Vec<(Option<(u32, u32)>, u64)>,
}

impl PagedDictionary {
    /// Its pages go into `rope`, which is empty.
    pub(super) fn new(
        entries: &ArrayRef,
        leaf: ColumnDescPtr,
        properties: &WriterProperties,
        rope: Rope,
    ) -> Result<PagedDictionary> {
        let entries = strict_cast(entries, &DataType::LargeBinary)?.as_binary::<i64>().clone();
        let compression = properties.compression(leaf.path());
        let page = dictionary_page(&entries.iter().flatten().collect::<Vec<_>>(), compression)?;
        let mut assembly = Assembly::new(compression, rope);
        assembly.extend([(page, 0)])?;
        let statistics = properties.statistics_enabled(leaf.path());
        Ok(PagedDictionary { entries, leaf, compression, statistics, assembly, bounds: Vec::new() })
    }

    pub(super) fn extend(&mut self, positions: Chunk) -> Result<()> {
        let width = (self.entries.len() as u32 - 1).max(1).ilog2() + 1;
        for page in positions.into_pages(None)? {
            let page = page?;
            let (rows, page) = (page.rows, page.decompressed()?);
            let (levels, mut indices) = split_levels(&page, &self.leaf)
                .ok_or_else(|| Error::new("a page's levels are cut short"))?;
            let mut body = levels.to_vec();
            body.push(width as u8);
            put_hybrid(&mut body, &indices, width);
            let values = page.num_values() as usize;
            let page = data_page(body, values, Encoding::RLE_DICTIONARY, self.compression)?;
            self.assembly.extend([(page, rows)])?;
            let nulls = (values - indices.len()) as u64;
            indices.dedup();
            let (used, entry) =
                (indices.iter().copied(), |index: &u32| self.entries.value(*index as usize));
            self.bounds.push((used.clone().min_by_key(entry).zip(used.max_by_key(entry)), nulls));
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Result<Chunk> {
        let entry = |index: u32| self.entries.value(index as usize);
        let bounds = self.bounds.into_iter().map(|(range, nulls)| PageBounds {
            range: range.map(|(min, max)| (entry(min), entry(max))),
            nulls,
        });
        let mut chunk = self.assembly.finish(self.leaf)?;
        add_statistics(&mut chunk, &bounds.collect::<Vec<_>>(), self.statistics)?;
        Ok(chunk)
    }
}
