//! Turns a chunk of plain positions into one whose dictionary page has the entries in a given order.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_schema::DataType;
use parquet::basic::Encoding;
use parquet::column::page::Page;
use parquet::file::properties::WriterProperties;
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescPtr;

use super::pages::{PageBounds, add_statistics, data_page, dictionary_page, put_hybrid};
use super::{Assembly, Chunk};
use crate::units::strict_cast;
use crate::{Error, Result};

fn pages_of(chunk: Chunk) -> Result<Vec<Page>> {
    let (file, group) = chunk.into_file()?;
    Ok(SerializedPageReader::new(Arc::new(file), group.column(0), group.num_rows() as usize, None)?
        .collect::<Result<_, _>>()?)
}

/// A version 1 page's levels, and the integers after them.
fn split_levels<'a>(page: &'a Page, leaf: &ColumnDescPtr) -> Option<(&'a [u8], Vec<u32>)> {
    let (body, mut end) = (page.buffer(), 0);
    for _ in [leaf.max_rep_level(), leaf.max_def_level()].into_iter().filter(|&most| most > 0) {
        end += 4 + u32::from_le_bytes(*body.get(end..)?.first_chunk()?) as usize;
    }
    let (levels, values) = body.split_at_checked(end)?;
    Some((levels, values.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word)).collect()))
}

pub(super) fn rewrite(
    positions: Chunk,
    entries: &ArrayRef,
    leaf: &ColumnDescPtr,
    properties: &WriterProperties,
) -> Result<Chunk> {
    let (compression, entries) =
        (properties.compression(leaf.path()), strict_cast(entries, &DataType::LargeBinary)?);
    let entries: Vec<_> = entries.as_binary::<i64>().iter().flatten().collect();
    let mut assembly =
        Assembly::with_dictionary(compression, dictionary_page(&entries, compression)?)?;

    let close = positions.close();
    let locations = close.offset_index.iter().flat_map(|index| index.page_locations());
    let starts: Vec<_> = locations
        .map(|page| page.first_row_index as usize)
        .chain([close.rows_written as usize])
        .collect();
    let (width, mut bounds) = ((entries.len() as u32 - 1).max(1).ilog2() + 1, Vec::new());
    for (page, rows) in pages_of(positions)?.iter().zip(starts.windows(2)) {
        let (levels, mut indices) =
            split_levels(page, leaf).ok_or_else(|| Error::new("a page's levels are cut short"))?;
        let mut body = levels.to_vec();
        body.push(width as u8);
        put_hybrid(&mut body, &indices, width);
        let num_values = page.num_values();
        let page = data_page(body, num_values as usize, Encoding::RLE_DICTIONARY, compression)?;
        assembly.extend([(page, rows[1] - rows[0])])?;
        let nulls = u64::from(num_values) - indices.len() as u64;
        indices.dedup();
        let used = || indices.iter().map(|&index| entries[index as usize]);
        bounds.push(PageBounds { range: used().min().zip(used().max()), nulls });
    }
    let mut chunk = assembly.finish(leaf.clone())?;
    add_statistics(&mut chunk, &bounds, properties.statistics_enabled(leaf.path()))?;
    Ok(chunk)
}
