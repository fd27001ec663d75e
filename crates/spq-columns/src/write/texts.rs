//! Flat columns of text or bytes, encoded page by page on every core. The `parquet` crate would take
//! one core for the column, and look each value up again.

use parquet::basic::{Compression, Encoding, SortOrder};
use parquet::column::page::CompressedPage;
use parquet::file::properties::WriterProperties;
use parquet::schema::types::ColumnDescPtr;
use rayon::prelude::*;

use super::pages::{
    LONGEST_BOUND, PageBounds, add_statistics, data_page, dictionary_page, put_hybrid, put_plain,
};
use super::{Assembly, Chunk, Rope};
use crate::{Error, Result};

/// The code of a null.
pub const NO_CODE: u16 = u16::MAX;

/// A page's body so far: the definition levels of its rows, if the leaf has any.
fn levels(leaf: &ColumnDescPtr, present: impl Iterator<Item = bool>, room: usize) -> Vec<u8> {
    let mut body = Vec::with_capacity(room + 16);
    if leaf.max_def_level() > 0 {
        body.extend([0; 4]);
        put_hybrid(&mut body, &present.collect::<Vec<_>>(), 1);
        let len = body.len() as u32 - 4;
        body[..4].copy_from_slice(&len.to_le_bytes());
    }
    body
}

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
    let mut assembly = Assembly::new(compression, Rope::default());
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

/// PLAIN pages of about `page_bytes`, each with its number of rows. A long value that repeats the last counts
/// for little, since each page must state it once in full.
pub fn plain_pages(
    leaf: &ColumnDescPtr,
    rows: &[Option<&[u8]>],
    page_bytes: usize,
    compression: Compression,
) -> Result<Vec<(CompressedPage, usize)>> {
    const LONG: usize = 256;
    const REPEATS_FOR_ONE: usize = 16;
    let (mut pages, mut start, mut bytes, mut filled) = (Vec::new(), 0, 0, 0);
    for (end, row) in (1..).zip(rows) {
        let own = row.map_or(1, |value| 4 + value.len());
        let is_repeat = own >= LONG && end > 1 && rows[end - 2] == *row;
        (bytes, filled) =
            (bytes + own, filled + if is_repeat { own / REPEATS_FOR_ONE } else { own });
        if filled >= page_bytes || end == rows.len() {
            pages.push((&rows[start..end], bytes));
            (start, bytes, filled) = (end, 0, 0);
        }
    }
    let page = |(rows, bytes): (&[Option<&[u8]>], usize)| {
        let mut body = levels(leaf, rows.iter().map(Option::is_some), bytes);
        rows.iter().flatten().for_each(|value| put_plain(&mut body, value));
        if body.len() > i32::MAX as usize {
            return Err(Error::new("a page would hold more than 2 GiB"));
        }
        Ok((data_page(body, rows.len(), Encoding::PLAIN, compression)?, rows.len()))
    };
    pages.into_par_iter().with_max_len(1).map(page).collect()
}
