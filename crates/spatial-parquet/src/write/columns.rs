//! Attribute columns, in whichever of some encodings is smallest on a sample.

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use parquet::basic::{Encoding, PageType};
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder};
use parquet::schema::types::ColumnDescPtr;
use spq_columns::{Chunk, Column, Encoder, NanBounds, coded_chunk};

use super::gather::{BufferedColumn, Place};
use super::held::DICTIONARY_BYTES;
use crate::{Compression, Error, Result};

// A window decodes whole pages, so they are small.
const PAGE_ROWS: usize = 4096;
const PAGE_BYTES: usize = 16 << 10;
/// Enough of a text to tell pages apart, even if it is a timestamp.
const BOUND_BYTES: usize = 24;
const LEAST_INDEXED_PAGE_ROWS: u64 = 16;
const GATHER_ROWS: usize = 8192;

/// The chunks of one column's leaves.
fn encode(
    column: &Column,
    properties: WriterPropertiesBuilder,
    arrays: impl Iterator<Item = Result<ArrayRef>>,
) -> Result<Vec<Chunk>> {
    let mut encoder = Encoder::new(column, properties.build())?;
    for array in arrays {
        encoder.write(&array?)?;
    }
    Ok(without_idle_indexes(encoder.close(column, NanBounds::Dropped)?))
}

fn without_idle_indexes(mut chunks: Vec<Chunk>) -> Vec<Chunk> {
    for close in chunks.iter_mut().map(Chunk::close_mut) {
        // No filter looks inside a list, and the footer already speaks for a lone page.
        let is_listed = close.metadata.column_descr().max_rep_level() > 0;
        // Values so long that a page has only a few would fill the memory with bounds that say little.
        let most_pages = close.rows_written / LEAST_INDEXED_PAGE_ROWS;
        close
            .column_index
            .take_if(|index| is_listed || !(2..=most_pages).contains(&index.num_pages()));
    }
    chunks
}

/// What a sample comes to under one candidate.
struct Trial {
    properties: WriterPropertiesBuilder,
    bytes: u64,
    /// Whether all its values went into dictionaries.
    is_all_dictionary: bool,
}

fn trial(column: &Column, properties: WriterPropertiesBuilder, sample: &ArrayRef) -> Result<Trial> {
    let chunks = encode(column, properties.clone(), [Ok(sample.clone())].into_iter())?;
    let pages =
        chunks.iter().flat_map(|chunk| chunk.close().metadata.page_encoding_stats()).flatten();
    let mut data_pages = pages.filter(|pages| pages.page_type != PageType::DICTIONARY_PAGE);
    Ok(Trial {
        is_all_dictionary: data_pages.all(|pages| pages.encoding == Encoding::RLE_DICTIONARY),
        bytes: chunks.iter().map(|chunk| chunk.close().bytes_written).sum(),
        properties,
    })
}

/// The candidate under which some rows are smallest; the first of those that tie.
fn smallest(
    column: &Column,
    candidates: Vec<WriterPropertiesBuilder>,
    rows: &BufferedColumn,
    places: &[Place],
) -> Result<WriterPropertiesBuilder> {
    let ranked = |candidates: Vec<WriterPropertiesBuilder>, len: usize| {
        let sample = rows.gather(&places[(places.len() - len) / 2..][..len])?;
        let trials = candidates.into_iter().map(|candidate| trial(column, candidate, &sample));
        let mut trials = trials.collect::<Result<Vec<_>>>()?;
        trials.sort_by_key(|trial| trial.bytes);
        Ok::<_, Error>(trials)
    };
    let (few, more) = (PAGE_ROWS.min(places.len() / 8 + 1), PAGE_ROWS.min(places.len()));
    let mut trials = ranked(candidates, few)?;
    // A dictionary pays only over many rows, so one that loses narrowly on few gets another trial.
    let best = trials.remove(0);
    let is_close = |other: &Trial| other.is_all_dictionary && 4 * other.bytes < 5 * best.bytes;
    match trials.into_iter().find(is_close).filter(|_| few < more) {
        Some(other) => {
            Ok(ranked(vec![best.properties, other.properties], more)?.remove(0).properties)
        }
        None => Ok(best.properties),
    }
}

pub(super) fn encode_attribute(
    column: &Column,
    leaves: &[ColumnDescPtr],
    rows: &BufferedColumn,
    places: &[Place],
    compression: Compression,
) -> Result<Vec<Chunk>> {
    let dictionary = WriterProperties::builder()
        .set_compression(compression.into())
        .set_statistics_enabled(EnabledStatistics::Page)
        .set_column_index_truncate_length(Some(BOUND_BYTES))
        .set_data_page_row_count_limit(PAGE_ROWS)
        .set_data_page_size_limit(PAGE_BYTES)
        .set_dictionary_page_size_limit(DICTIONARY_BYTES);
    if let Some((entries, codes)) = rows.codes(places)
        && let Some(chunk) = coded_chunk(&leaves[0], &entries, &codes, &dictionary.clone().build())?
    {
        return Ok(without_idle_indexes(vec![chunk]));
    }
    let arrays = places.chunks(GATHER_ROWS).map(|places| rows.gather(places));
    if matches!(column.working().data_type(), DataType::Dictionary(..)) {
        return encode(column, dictionary, arrays);
    }
    let plain = dictionary.clone().set_dictionary_enabled(false);
    let mut candidates = vec![dictionary, plain.clone()];
    if matches!(
        column.working().data_type(),
        DataType::Int32 | DataType::Int64 | DataType::Date32 | DataType::Timestamp(..)
    ) {
        candidates.push(plain.set_encoding(Encoding::DELTA_BINARY_PACKED));
    }
    encode(column, smallest(column, candidates, rows, places)?, arrays)
}
