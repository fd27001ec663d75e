//! Attribute columns, in whichever of some encodings is smallest on a sample.

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use parquet::basic::Encoding;
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder};
use spq_columns::{Chunk, Column, Encoder, NanBounds};

use super::buffer::{BufferedColumn, Place};
use crate::{Compression, Result};

// A window decodes whole pages and the whole dictionary, so both are small.
const PAGE_ROWS: usize = 4096;
const PAGE_BYTES: usize = 16 << 10;
const DICTIONARY_BYTES: usize = 16 << 10;
/// Enough of a text to tell pages apart, even if it is a timestamp.
const BOUND_BYTES: usize = 24;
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
    let mut chunks = encoder.close(column, NanBounds::Dropped)?;
    for close in chunks.iter_mut().map(Chunk::close_mut) {
        // No filter looks inside a list, and the footer already speaks for a lone page.
        let is_listed = close.metadata.column_descr().max_rep_level() > 0;
        close.column_index.take_if(|index| is_listed || index.num_pages() == 1);
    }
    Ok(chunks)
}

/// The candidate under which `sample` is smallest; the first of those that tie.
fn smallest(
    column: &Column,
    candidates: Vec<WriterPropertiesBuilder>,
    sample: &ArrayRef,
) -> Result<WriterPropertiesBuilder> {
    let mut sized = Vec::new();
    for candidate in candidates {
        let chunks = encode(column, candidate.clone(), [Ok(sample.clone())].into_iter())?;
        sized
            .push((chunks.iter().map(|chunk| chunk.close().bytes_written).sum::<u64>(), candidate));
    }
    Ok(sized
        .into_iter()
        .min_by_key(|(size, _)| *size)
        .map_or_else(WriterProperties::builder, |(_, best)| best))
}

pub(super) fn encode_attribute(
    column: &Column,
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
    let sample = &places[places.len() / 2..];
    let sample = rows.gather(&sample[..sample.len().min(PAGE_ROWS).min(places.len() / 8 + 1)])?;
    let properties = smallest(column, candidates, &sample)?;
    encode(column, properties, arrays)
}
