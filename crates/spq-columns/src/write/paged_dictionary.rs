//! Turns a chunk of plain positions into one whose dictionary page has the entries in a given order.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use parquet::basic::Encoding;
use parquet::column::page::Page;
use parquet::file::properties::WriterProperties;
use parquet::schema::types::ColumnDescPtr;

use super::pages::{PageBounds, add_statistics, data_page, dictionary_page, put_hybrid};
use super::{Assembly, Chunk};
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

/// The chunk of `leaf` whose dictionary is `entries`, and whose pages are those of `positions`.
pub(super) fn with_dictionary(
    positions: Chunk,
    entries: &ArrayRef,
    leaf: &ColumnDescPtr,
    properties: &WriterProperties,
) -> Result<Chunk> {
    let entries = strict_cast(entries, &DataType::LargeBinary)?;
    let (entries, compression) = (entries.as_binary::<i64>(), properties.compression(leaf.path()));
    let mut assembly = Assembly::new(compression);
    let page = dictionary_page(&entries.iter().flatten().collect::<Vec<_>>(), compression)?;
    assembly.extend([(page, 0)])?;

    let (width, mut bounds) = ((entries.len() as u32 - 1).max(1).ilog2() + 1, Vec::new());
    for page in positions.into_pages()? {
        let page = page?;
        let (rows, page) = (page.rows, page.decompressed()?);
        let (levels, mut indices) =
            split_levels(&page, leaf).ok_or_else(|| Error::new("a page's levels are cut short"))?;
        let mut body = levels.to_vec();
        body.push(width as u8);
        put_hybrid(&mut body, &indices, width);
        let values = page.num_values() as usize;
        assembly
            .extend([(data_page(body, values, Encoding::RLE_DICTIONARY, compression)?, rows)])?;

        let nulls = (values - indices.len()) as u64;
        indices.dedup();
        let used = indices.iter().map(|&index| entries.value(index as usize));
        bounds.push(PageBounds { range: used.clone().min().zip(used.max()), nulls });
    }
    let mut chunk = assembly.finish(leaf.clone())?;
    add_statistics(&mut chunk, &bounds, properties.statistics_enabled(leaf.path()))?;
    Ok(chunk)
}
