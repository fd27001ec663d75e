//! Attribute columns, in whichever of some encodings is smallest on a sample.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{DataType, Field, Schema};
use parquet::arrow::ArrowSchemaConverter;
use parquet::arrow::arrow_writer::{ArrowColumnChunk, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::basic::Encoding;
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder};
use parquet::file::writer::SerializedFileWriter;

use super::buffer::{BufferedColumn, Place};
use crate::error::unwritable;
use crate::{Compression, Result};

// A window decodes whole pages and the whole dictionary, so both are small.
const PAGE_ROWS: usize = 4096;
const PAGE_BYTES: usize = 16 << 10;
const DICTIONARY_BYTES: usize = 16 << 10;
const GATHER_ROWS: usize = 8192;

/// The chunks of one field's leaves.
fn encode(
    field: &Field,
    properties: WriterPropertiesBuilder,
    arrays: impl Iterator<Item = Result<ArrayRef>>,
) -> Result<Vec<ArrowColumnChunk>> {
    // Column writers come only from a file writer, whose properties they take.
    let schema = Arc::new(Schema::new(vec![field.clone()]));
    let root = ArrowSchemaConverter::new().convert(&schema).map_err(unwritable)?.root_schema_ptr();
    let file = SerializedFileWriter::new(std::io::sink(), root, Arc::new(properties.build()))
        .map_err(unwritable)?;
    let factory = ArrowRowGroupWriterFactory::try_new(&file, schema).map_err(unwritable)?;
    let mut writers = factory.create_column_writers(0).map_err(unwritable)?;
    for array in arrays {
        let leaves = compute_leaves(field, &array?).map_err(unwritable)?;
        writers
            .iter_mut()
            .zip(leaves)
            .try_for_each(|(writer, leaf)| writer.write(&leaf))
            .map_err(unwritable)?;
    }
    writers.into_iter().map(|writer| writer.close().map_err(unwritable)).collect()
}

/// The candidate under which `sample` is smallest; the first of those that tie.
fn smallest(
    field: &Field,
    candidates: Vec<WriterPropertiesBuilder>,
    sample: &ArrayRef,
) -> Result<WriterPropertiesBuilder> {
    let mut sized = Vec::new();
    for candidate in candidates {
        let chunks = encode(field, candidate.clone(), [Ok(sample.clone())].into_iter())?;
        sized
            .push((chunks.iter().map(|chunk| chunk.close().bytes_written).sum::<u64>(), candidate));
    }
    Ok(sized
        .into_iter()
        .min_by_key(|(size, _)| *size)
        .map_or_else(WriterProperties::builder, |(_, best)| best))
}

pub(super) fn encode_attribute(
    field: &Field,
    column: &BufferedColumn,
    places: &[Place],
    compression: Compression,
) -> Result<Vec<ArrowColumnChunk>> {
    let dictionary = WriterProperties::builder()
        .set_compression(compression.into())
        .set_statistics_enabled(EnabledStatistics::Chunk)
        .set_data_page_row_count_limit(PAGE_ROWS)
        .set_data_page_size_limit(PAGE_BYTES)
        .set_dictionary_page_size_limit(DICTIONARY_BYTES);
    let plain = dictionary.clone().set_dictionary_enabled(false);
    let mut candidates = vec![dictionary, plain.clone()];
    if matches!(
        field.data_type(),
        DataType::Int32 | DataType::Int64 | DataType::Date32 | DataType::Timestamp(..)
    ) {
        candidates.push(plain.set_encoding(Encoding::DELTA_BINARY_PACKED));
    }
    let sample = &places[places.len() / 2..];
    let sample = column.gather(&sample[..sample.len().min(PAGE_ROWS).min(places.len() / 8 + 1)])?;
    let properties = smallest(field, candidates, &sample)?;
    encode(field, properties, places.chunks(GATHER_ROWS).map(|places| column.gather(places)))
}
