//! Flat columns of coded text or bytes, encoded page by page on every core. The `parquet` crate would take
//! one core for the column, and look each value up again.

use parquet::basic::{Encoding, SortOrder};
use parquet::file::properties::WriterProperties;
use parquet::schema::types::ColumnDescPtr;
use rayon::prelude::*;

use super::pages::{
    LONGEST_BOUND, PageBounds, add_statistics, data_page, dictionary_page, levels, put_hybrid,
};
use super::{Assembly, Chunk};
use crate::Result;

/// The code of a null.
pub const NO_CODE: u16 = u16::MAX;

/// A chunk whose rows are `codes`, which are positions in `entries`. `None` if we would write it with
/// fewer statistics than the `parquet` crate does.
pub fn coded_chunk(
    leaf: &ColumnDescPtr,
    entries: &[&[u8]],
    codes: &[u16],
    properties: &WriterProperties,
) -> Result<Option<Chunk>> {
    let fits = entries.iter().all(|entry| entry.len() <= LONGEST_BOUND);
    if entries.is_empty() || !fits || leaf.sort_order() != SortOrder::UNSIGNED {
        return Ok(None);
    }
    let compression = properties.compression(leaf.path());
    let page = |codes: &[u16]| {
        let mut body = levels(leaf, codes.iter().map(|&code| code != NO_CODE), 2 * codes.len());
        let (mut present, mut is_used) = (codes.to_vec(), vec![false; entries.len()]);
        if codes.contains(&NO_CODE) {
            present.retain(|&code| code != NO_CODE);
        }
        present.iter().for_each(|&code| is_used[usize::from(code)] = true);
        let width = is_used.iter().rposition(|&is_used| is_used).unwrap_or(0).max(1).ilog2() + 1;
        body.push(width as u8);
        put_hybrid(&mut body, &present, width);
        let used =
            || entries.iter().zip(&is_used).filter(|(_, used)| **used).map(|(entry, _)| *entry);
        let bounds = PageBounds {
            range: used().min().zip(used().max()),
            nulls: (codes.len() - present.len()) as u64,
        };
        let page = data_page(body, codes.len(), Encoding::RLE_DICTIONARY, compression)?;
        Ok(((page, codes.len()), bounds))
    };
    let pages = codes.par_chunks(properties.data_page_row_count_limit()).with_min_len(8).map(page);
    let (pages, bounds): (Vec<_>, Vec<_>) = pages.collect::<Result<Vec<_>>>()?.into_iter().unzip();
    let mut assembly = Assembly::new(compression);
    assembly.extend([(dictionary_page(entries, compression)?, 0)])?;
    assembly.extend(pages)?;
    let mut chunk = assembly.finish(leaf.clone())?;
    add_statistics(&mut chunk, &bounds, properties.statistics_enabled(leaf.path()))?;
    // Readers size their batches by it.
    let length = |&code: &u16| entries.get(usize::from(code)).map_or(0, |entry| entry.len() as i64);
    let (metadata, unencoded) = (&mut chunk.close_mut().metadata, codes.iter().map(length).sum());
    *metadata = metadata
        .clone()
        .into_builder()
        .set_unencoded_byte_array_data_bytes(Some(unencoded))
        .build()?;
    Ok(Some(chunk))
}
