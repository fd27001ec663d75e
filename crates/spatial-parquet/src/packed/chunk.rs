//! Parquet column chunks whose pages each hold one value, on their first row.
//!
//! The `parquet` crate's column writers cut pages where they like, so these are put together from its
//! lower-level parts.

use std::io::Write;

use bytes::Bytes;
use parquet::basic::{Encoding, Type};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::{ColumnChunkMetaData, ColumnIndexBuilder, OffsetIndexBuilder};
use parquet::file::statistics::Statistics;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use super::put_varint;
use crate::error::unwritable;
use crate::options::{GZIP_LEVEL, ZSTD_LEVEL};
use crate::{Compression, Error, Result};

/// A finished chunk, with offsets from its own start.
pub(crate) type Chunk = (Bytes, ColumnCloseResult);

/// A PLAIN data page of `rows` rows, all null but for the first if there is a value.
fn data_page(
    rows: usize,
    value: Option<&[&[u8]]>,
    compression: Compression,
) -> Result<CompressedPage> {
    let present = usize::from(value.is_some());
    let mut body = vec![0; 4];
    for (level, run) in [(1, present), (0, rows - present)] {
        if run > 0 {
            put_varint(&mut body, run << 1);
            body.push(level);
        }
    }
    body[0] = body.len() as u8 - 4;
    value.unwrap_or_default().iter().for_each(|piece| body.extend_from_slice(piece));
    let len = body.len();
    let page = Page::DataPage {
        buf: compress(body, compression)?.into(),
        num_values: rows as u32,
        encoding: Encoding::PLAIN,
        def_level_encoding: Encoding::RLE,
        rep_level_encoding: Encoding::RLE,
        statistics: None,
    };
    Ok(CompressedPage::new(page, len))
}

fn compress(body: Vec<u8>, compression: Compression) -> std::io::Result<Vec<u8>> {
    match compression {
        Compression::None => Ok(body),
        Compression::Snappy => Ok(snap::raw::Encoder::new().compress_vec(&body)?),
        Compression::Zstd => zstd::bulk::compress(&body, ZSTD_LEVEL),
        Compression::Gzip => {
            let mut encoder =
                flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::new(GZIP_LEVEL));
            encoder.write_all(&body)?;
            encoder.finish()
        }
    }
}

pub(crate) fn geometry_page(
    rows: usize,
    encoded: &[u8],
    compression: Compression,
) -> Result<CompressedPage> {
    data_page(rows, Some(&[&(encoded.len() as u32).to_le_bytes(), encoded]), compression)
}

/// The value that [`geometry_page`] put in a page, and the page's number of rows.
pub(crate) fn geometry_value(page: &Page) -> Result<(&[u8], usize)> {
    fn length_prefixed<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
        let len = u32::from_le_bytes(*bytes.split_off(..4)?.first_chunk()?);
        bytes.split_off(..len as usize)
    }
    if let Page::DataPage { buf, num_values, encoding: Encoding::PLAIN, .. } = page {
        let mut rest = &buf[..];
        if let (Some(_levels), Some(value), []) =
            (length_prefixed(&mut rest), length_prefixed(&mut rest), rest)
        {
            return Ok((value, *num_values as usize));
        }
    }
    Err(Error::damaged("the page does not hold one plain value"))
}

pub(crate) fn chunk(
    column: ColumnDescPtr,
    pages: Vec<CompressedPage>,
    compression: Compression,
) -> Result<Chunk> {
    let mut sink = TrackedWrite::new(Vec::with_capacity(
        pages.iter().map(|page| page.compressed_size() + 32).sum(),
    ));
    let mut writer = SerializedPageWriter::new(&mut sink);
    let (mut offsets, mut rows, mut uncompressed) = (OffsetIndexBuilder::new(), 0, 0);
    for page in pages {
        let written = writer.write_page(page).map_err(unwritable)?;
        offsets.append_offset_and_size(written.offset as i64, written.compressed_size as i32);
        offsets.append_row_count(written.num_values.into());
        rows += i64::from(written.num_values);
        uncompressed += written.uncompressed_size as i64;
    }
    let bytes = sink.into_inner().map_err(unwritable)?;
    let metadata = ColumnChunkMetaData::builder(column)
        .set_encodings(vec![Encoding::PLAIN, Encoding::RLE])
        .set_compression(compression.into())
        .set_num_values(rows)
        .set_total_compressed_size(bytes.len() as i64)
        .set_total_uncompressed_size(uncompressed)
        .set_data_page_offset(0)
        .build()
        .map_err(unwritable)?;
    let close = ColumnCloseResult {
        bytes_written: bytes.len() as u64,
        rows_written: rows as u64,
        metadata,
        bloom_filter: None,
        column_index: None,
        offset_index: Some(offsets.build()),
    };
    Ok((bytes.into(), close))
}

/// One edge of each page's box, with the statistics and column index that readers prune by.
pub(crate) fn box_chunk(column: ColumnDescPtr, edges: &[(usize, Option<f64>)]) -> Result<Chunk> {
    // Parquet asks that a zero be −0 as a minimum and +0 as a maximum.
    let as_min = |edge: f64| if edge == 0.0 { -0.0 } else { edge };
    let as_max = |edge: f64| if edge == 0.0 { 0.0 } else { edge };
    let (mut pages, mut index, mut nulls) = (Vec::new(), ColumnIndexBuilder::new(Type::DOUBLE), 0);
    for &(rows, edge) in edges {
        let bytes =
            |edge: Option<f64>| edge.map_or_else(Vec::new, |edge| edge.to_le_bytes().to_vec());
        let value = [&bytes(edge)[..]];
        pages.push(data_page(rows, edge.map(|_| &value[..]), Compression::None)?);
        let page_nulls = rows - usize::from(edge.is_some());
        index.append(
            edge.is_none(),
            bytes(edge.map(as_min)),
            bytes(edge.map(as_max)),
            page_nulls as i64,
            Some(0),
        );
        nulls += page_nulls as u64;
    }
    let values = || edges.iter().filter_map(|(_, edge)| *edge);
    let (min, max) = (values().reduce(f64::min).map(as_min), values().reduce(f64::max).map(as_max));
    let statistics =
        parquet::file::statistics::ValueStatistics::new(min, max, None, Some(nulls), false)
            .with_nan_count(Some(0));

    let (bytes, mut close) = chunk(column, pages, Compression::None)?;
    close.metadata = close
        .metadata
        .into_builder()
        .set_statistics(Statistics::Double(statistics))
        .build()
        .map_err(unwritable)?;
    close.column_index = Some(index.build().map_err(unwritable)?);
    Ok((bytes, close))
}
