//! Turns a chunk of plain positions into one whose dictionary page has the entries in a given order.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_schema::DataType;
use bytes::Bytes;
use parquet::basic::{Encoding, Repetition, Type as Physical};
use parquet::column::page::{CompressedPage, Page};
use parquet::data_type::ByteArray;
use parquet::file::metadata::{ColumnChunkMetaData, ColumnIndexBuilder};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::file::statistics::Statistics;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::{ColumnDescPtr, Type};

use super::{Assembly, Chunk, compress, put_varint};
use crate::tree::root_of;
use crate::units::strict_cast;
use crate::{Error, Result};

/// Longer values are left out of statistics.
const LONGEST_BOUND: usize = 64;

/// A chunk gives up its bytes only to a file that has its column, so it poses as a flat one.
fn pages_of(mut chunk: Chunk) -> Result<Vec<Page>> {
    let flat = Type::primitive_type_builder("", Physical::INT32)
        .with_repetition(Repetition::REQUIRED)
        .build()?;
    let mut file = SerializedFileWriter::new(Vec::new(), root_of(flat.into())?, Arc::default())?;
    let close = chunk.close_mut();
    close.metadata = ColumnChunkMetaData::builder(file.schema_descr().column(0))
        .set_num_values(close.metadata.num_values())
        .set_total_compressed_size(close.metadata.compressed_size())
        .set_data_page_offset(0)
        .build()?;
    let mut group = file.next_row_group()?;
    chunk.append_to(&mut group)?;
    let group = group.close()?;
    let bytes = Arc::new(Bytes::from(file.into_inner()?));
    Ok(SerializedPageReader::new(bytes, group.column(0), group.num_rows() as usize, None)?
        .collect::<Result<_, _>>()?)
}

/// Parquet's hybrid of runs and bit-packed groups of eight.
fn put_indices(out: &mut Vec<u8>, indices: &[u32], width: u32) {
    let run_at = |start: usize| {
        indices[start..].iter().take_while(|&&index| index == indices[start]).count()
    };
    out.push(width as u8);
    let mut start = 0;
    while start < indices.len() {
        let run = run_at(start);
        if run >= 8 {
            put_varint(out, run << 1);
            out.extend_from_slice(&indices[start].to_le_bytes()[..width.div_ceil(8) as usize]);
            start += run;
            continue;
        }
        let groups =
            (start..indices.len()).step_by(8).take_while(|&group| run_at(group) < 8).count();
        put_varint(out, groups << 1 | 1);
        let (mut bits, mut filled) = (0u64, 0);
        for at in start..start + 8 * groups {
            bits |= u64::from(indices.get(at).copied().unwrap_or(0)) << filled;
            filled += width;
            while filled >= 8 {
                out.push(bits as u8);
                (bits, filled) = (bits >> 8, filled - 8);
            }
        }
        start += 8 * groups;
    }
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
    let body: Vec<u8> = entries
        .iter()
        .flat_map(|entry| {
            (entry.len() as u32).to_le_bytes().into_iter().chain(entry.iter().copied())
        })
        .collect();
    let (len, buf) = (body.len(), compress(body, compression)?.into());
    let dictionary = Page::DictionaryPage {
        buf,
        num_values: entries.len() as u32,
        encoding: Encoding::PLAIN,
        is_sorted: false,
    };
    let mut assembly = Assembly {
        dictionary: Some(CompressedPage::new(dictionary, len)),
        pages: Vec::new(),
        compression,
    };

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
        put_indices(&mut body, &indices, width);
        let (len, buf, num_values) =
            (body.len(), compress(body, compression)?.into(), page.num_values());
        let (encoding, levels) = (Encoding::RLE_DICTIONARY, Encoding::RLE);
        let page = Page::DataPage {
            buf,
            num_values,
            encoding,
            def_level_encoding: levels,
            rep_level_encoding: levels,
            statistics: None,
        };
        assembly.pages.push((CompressedPage::new(page, len), rows[1] - rows[0]));
        let nulls = u64::from(num_values) - indices.len() as u64;
        indices.dedup();
        let used = || indices.iter().map(|&index| entries[index as usize]);
        bounds.push(PageBounds { range: used().min().zip(used().max()), nulls });
    }
    let mut chunk = assembly.finish(leaf.clone())?;
    add_statistics(&mut chunk, &bounds, properties.statistics_enabled(leaf.path()))?;
    Ok(chunk)
}

struct PageBounds<'a> {
    range: Option<(&'a [u8], &'a [u8])>,
    nulls: u64,
}

fn add_statistics(
    chunk: &mut Chunk,
    pages: &[PageBounds],
    wanted: EnabledStatistics,
) -> Result<()> {
    let ends = || pages.iter().filter_map(|page| page.range).flat_map(|(min, max)| [min, max]);
    if wanted == EnabledStatistics::None || ends().any(|end| end.len() > LONGEST_BOUND) {
        return Ok(());
    }
    let (close, owned) = (chunk.close_mut(), |bytes: &[u8]| ByteArray::from(bytes.to_vec()));
    let nulls = pages.iter().map(|page| page.nulls).sum();
    let statistics = Statistics::byte_array(
        ends().min().map(owned),
        ends().max().map(owned),
        None,
        Some(nulls),
        false,
    );
    close.metadata = close.metadata.clone().into_builder().set_statistics(statistics).build()?;
    if wanted == EnabledStatistics::Page {
        let mut index = ColumnIndexBuilder::new(Physical::BYTE_ARRAY);
        for page in pages {
            let (min, max) = page.range.unwrap_or_default();
            index.append(page.range.is_none(), min.to_vec(), max.to_vec(), page.nulls as i64, None);
        }
        close.column_index = Some(index.build()?);
    }
    Ok(())
}
