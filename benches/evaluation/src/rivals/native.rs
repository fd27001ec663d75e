//! Coordinates as nested Parquet lists of doubles, as GeoArrow's encodings have them.

use std::sync::Arc;

use anyhow::{Result, ensure};
use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, Float64Array, ListArray, RecordBatch, StructArray};
use arrow_buffer::OffsetBuffer;
use arrow_schema::Field;
use geoschema::RawColumns;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{EnabledStatistics, WriterProperties};

fn list(offsets: &[u32], items: ArrayRef) -> ArrayRef {
    let offsets = OffsetBuffer::new(offsets.iter().map(|&offset| offset as i32).collect());
    Arc::new(ListArray::new(
        Field::new("element", items.data_type().clone(), false).into(),
        offsets,
        items,
        None,
    ))
}

fn batch(page: &RawColumns) -> Result<RecordBatch> {
    let axis = |values: &Vec<f64>| Arc::new(Float64Array::from(values.clone())) as ArrayRef;
    let coordinates =
        Arc::new(StructArray::try_from(vec![("x", axis(&page.x)), ("y", axis(&page.y))])?);
    Ok(RecordBatch::try_from_iter([(
        "geometry",
        list(&page.part_offsets, list(&page.coord_offsets, coordinates)),
    )])?)
}

pub(crate) fn write(
    pages: &[RawColumns],
    encoding: Encoding,
    compression: Compression,
) -> Result<bytes::Bytes> {
    let properties = WriterProperties::builder()
        .set_dictionary_enabled(false)
        .set_encoding(encoding)
        .set_compression(compression)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_data_page_row_count_limit(1 << 20);
    let mut writer =
        ArrowWriter::try_new(Vec::new(), batch(&pages[0])?.schema(), Some(properties.build()))?;
    pages.iter().try_for_each(|page| anyhow::Ok(writer.write(&batch(page)?)?))?;
    let file = bytes::Bytes::from(writer.into_inner()?);

    let mut expected = pages
        .iter()
        .flat_map(|page| page.x.iter().zip(&page.y))
        .map(|(x, y)| [x, y].map(|v| v.to_bits()));
    for batch in ParquetRecordBatchReader::try_new(file.clone(), 8192)? {
        let coordinates = batch?
            .column(0)
            .as_list::<i32>()
            .values()
            .as_list::<i32>()
            .values()
            .as_struct()
            .clone();
        let [x, y] =
            [0, 1].map(|axis| coordinates.column(axis).as_primitive::<Float64Type>().values());
        ensure!(
            x.iter().zip(y).all(|(x, y)| expected.next() == Some([x, y].map(|v| v.to_bits()))),
            "{encoding} changed the values"
        );
    }
    ensure!(expected.next().is_none(), "{encoding} lost values");
    Ok(file)
}
