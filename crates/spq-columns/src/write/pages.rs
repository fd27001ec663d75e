//! The parts of a chunk of bytes that we encode ourselves.

use parquet::basic::{Compression, Encoding, Type as Physical};
use parquet::column::page::{CompressedPage, Page};
use parquet::data_type::ByteArray;
use parquet::file::metadata::ColumnIndexBuilder;
use parquet::file::properties::EnabledStatistics;
use parquet::file::statistics::Statistics;
use parquet::schema::types::ColumnDescPtr;

use super::chunk::Chunk;
use super::compression::compress;
use crate::Result;
use crate::put_varint;

/// Values of more bytes are left out of statistics.
pub(super) const LONGEST_BOUND: usize = 64;

/// Parquet's hybrid of runs and bit-packed groups of eight.
pub(super) fn put_hybrid<T: Copy + Into<u32>>(out: &mut Vec<u8>, values: &[T], width: u32) {
    let is_run = |group: &[T; 8]| group.iter().all(|&value| value.into() == group[0].into());
    let mut rest = values;
    while let Some(&first) = rest.first() {
        if rest.first_chunk().is_some_and(is_run) {
            let run = rest.iter().take_while(|&&value| value.into() == first.into()).count();
            put_varint(out, (run as u64) << 1);
            out.extend_from_slice(&first.into().to_le_bytes()[..width.div_ceil(8) as usize]);
            rest = &rest[run..];
            continue;
        }
        let groups = rest.as_chunks().0.iter().position(is_run).unwrap_or(rest.len().div_ceil(8));
        put_varint(out, (groups as u64) << 1 | 1);
        let (packed, end) = (rest.len().min(8 * groups), out.len() + groups * width as usize);
        let (mut bits, mut filled) = (0u64, 0);
        for &value in &rest[..packed] {
            bits |= u64::from(value.into()) << filled;
            filled += width;
            if filled >= 32 {
                out.extend((bits as u32).to_le_bytes());
                (bits, filled) = (bits >> 32, filled - 32);
            }
        }
        out.extend(bits.to_le_bytes());
        out.resize(end, 0);
        rest = &rest[packed..];
    }
}

pub(super) fn put_plain(out: &mut Vec<u8>, value: &[u8]) {
    out.extend((value.len() as u32).to_le_bytes());
    out.extend_from_slice(value);
}

/// A page's body so far: the definition levels of its rows, if the leaf has any.
pub(super) fn levels(
    leaf: &ColumnDescPtr,
    present: impl Iterator<Item = bool>,
    room: usize,
) -> Vec<u8> {
    let mut body = Vec::with_capacity(room + 16);
    if leaf.max_def_level() > 0 {
        body.extend([0; 4]);
        put_hybrid(&mut body, &present.collect::<Vec<_>>(), 1);
        let len = body.len() as u32 - 4;
        body[..4].copy_from_slice(&len.to_le_bytes());
    }
    body
}

pub(super) fn dictionary_page(
    entries: &[&[u8]],
    compression: Compression,
) -> Result<CompressedPage> {
    let mut body = Vec::new();
    entries.iter().for_each(|entry| put_plain(&mut body, entry));
    let (len, buf, num_values) =
        (body.len(), compress(body, compression)?.into(), entries.len() as u32);
    let page =
        Page::DictionaryPage { buf, num_values, encoding: Encoding::PLAIN, is_sorted: false };
    Ok(CompressedPage::new(page, len))
}

/// A version 1 page, from its levels and values.
pub fn data_page(
    body: Vec<u8>,
    values: usize,
    encoding: Encoding,
    compression: Compression,
) -> std::io::Result<CompressedPage> {
    let len = body.len();
    let page = Page::DataPage {
        buf: compress(body, compression)?.into(),
        num_values: values as u32,
        encoding,
        def_level_encoding: Encoding::RLE,
        rep_level_encoding: Encoding::RLE,
        statistics: None,
    };
    Ok(CompressedPage::new(page, len))
}

pub(super) struct PageBounds<'a> {
    pub range: Option<(&'a [u8], &'a [u8])>,
    pub nulls: u64,
}

pub(super) fn add_statistics(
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
