//! GeoParquet's bytes, written and read with the `parquet` crate directly, a row group to a thread.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{ArrayRef, BooleanArray, Float64Array, RecordBatch, StructArray};
use geoschema::arrow::WkbArray;
use geoschema::{Bbox, Columns};
use object_store::{GetOptions, GetRange, ObjectStore};
use parquet::DecodeResult;
use parquet::arrow::arrow_reader::{
    ArrowPredicateFn, ArrowReaderBuilder, ArrowReaderMetadata, ArrowReaderOptions,
    ParquetRecordBatchReaderBuilder, RowFilter, RowSelection,
};
use parquet::arrow::arrow_writer::compute_leaves;
use parquet::arrow::push_decoder::ParquetPushDecoderBuilder;
use parquet::arrow::{ArrowWriter, ProjectionMask};
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::metadata::{PageIndexPolicy, ParquetMetaDataPushDecoder};
use parquet::file::page_index::column_index::ColumnIndexMetaData;
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder};
use parquet::file::statistics::Statistics;
use parquet::schema::types::ColumnPath;
use rayon::prelude::*;

use crate::table::Table;

const EDGES: [&str; 4] = ["xmin", "ymin", "xmax", "ymax"];
const COVERING: &str = "covering_bbox";
/// A row group's size: small enough that the smaller datasets still have a row group for each thread.
const ROW_GROUP_BYTES: usize = 4 << 20;

pub(crate) fn zstd(level: i32) -> Result<Compression> {
    Ok(Compression::ZSTD(ZstdLevel::try_new(level)?))
}

/// Writer properties with no dictionary for WKB and no statistics, which would only cost GeoParquet time.
pub(crate) fn properties(table: &Table, compression: Compression) -> WriterPropertiesBuilder {
    let geometry = ColumnPath::from(table.schema.fields().last().map_or("", |field| field.name()));
    WriterProperties::builder()
        .set_compression(compression)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_column_dictionary_enabled(geometry, false)
        .set_data_page_row_count_limit(usize::MAX)
}

/// Adds a page index over the covering, with pages of `page_rows`.
pub(crate) fn indexed(
    properties: WriterPropertiesBuilder,
    page_rows: usize,
) -> WriterPropertiesBuilder {
    let small_pages = properties
        .set_data_page_row_count_limit(page_rows)
        .set_write_batch_size(page_rows.min(1024))
        .set_dictionary_page_size_limit(16 << 10);
    EDGES.iter().fold(small_pages, |properties, edge| {
        let path = ColumnPath::new(vec![COVERING.to_owned(), (*edge).to_owned()]);
        properties
            .set_column_statistics_enabled(path.clone(), EnabledStatistics::Page)
            .set_column_dictionary_enabled(path, false)
    })
}

/// Puts four box columns before the others.
pub(crate) fn with_covering(table: &Table) -> Result<Table> {
    let cover = |batch: &RecordBatch| {
        let wkb =
            batch.columns().last().and_then(|array| WkbArray::new(array)).context("no geometry")?;
        let boxes: Vec<_> = wkb
            .iter()
            .map(|wkb| geoschema::wkb::summarize(wkb?).ok().map(|summary| summary.bbox.to_array()))
            .collect();
        let edge = |edge: usize| {
            (
                EDGES[edge],
                Arc::new(
                    boxes.iter().map(|bbox| bbox.map(|bbox| bbox[edge])).collect::<Float64Array>(),
                ) as ArrayRef,
            )
        };
        let edges = (0..4).map(edge).map(|(name, array)| (name, array, true));
        let covering: StructArray = RecordBatch::try_from_iter_with_nullable(edges)?.into();
        let own = batch
            .schema_ref()
            .fields()
            .iter()
            .zip(batch.columns())
            .map(|(field, array)| (field.name().as_str(), array.clone(), true));
        Ok(RecordBatch::try_from_iter_with_nullable(
            [(COVERING, Arc::new(covering) as ArrayRef, true)].into_iter().chain(own),
        )?)
    };
    let batches = table.batches.par_iter().map(cover).collect::<Result<Vec<_>>>()?;
    Ok(Table { schema: batches[0].schema(), batches })
}

pub(crate) fn write(table: &Table, properties: WriterPropertiesBuilder) -> Result<Vec<u8>> {
    write_in_groups(table, properties, ROW_GROUP_BYTES)
}

pub(crate) fn write_in_groups(
    table: &Table,
    properties: WriterPropertiesBuilder,
    group_bytes: usize,
) -> Result<Vec<u8>> {
    let (mut file, factory) =
        ArrowWriter::try_new(Vec::new(), table.schema.clone(), Some(properties.build()))?
            .into_serialized_writer()?;
    let mut filled = 0;
    let groups: Vec<_> = (table.batches.split_inclusive(|batch| {
        filled += batch
            .columns()
            .iter()
            .filter_map(|array| array.to_data().get_slice_memory_size().ok())
            .sum::<usize>();
        filled >= group_bytes && std::mem::take(&mut filled) > 0
    }))
    .collect();
    let encode = |(index, batches): (usize, &[RecordBatch])| {
        let mut writers = factory.create_column_writers(index)?;
        for batch in batches {
            let leaves = table
                .schema
                .fields()
                .iter()
                .zip(batch.columns())
                .map(|(field, array)| compute_leaves(field, array));
            for (writer, leaf) in
                writers.iter_mut().zip(leaves.collect::<Result<Vec<_>, _>>()?.into_iter().flatten())
            {
                writer.write(&leaf)?;
            }
        }
        Ok(writers.into_iter().map(|writer| writer.close()).collect::<Result<Vec<_>, _>>()?)
    };
    for chunks in groups
        .into_par_iter()
        .enumerate()
        .with_max_len(1)
        .map(encode)
        .collect::<Result<Vec<_>>>()?
    {
        let mut group = file.next_row_group()?;
        chunks.into_iter().try_for_each(|chunk| chunk.append_to_row_group(&mut group))?;
        group.close()?;
    }
    Ok(file.into_inner()?)
}

/// Gives `visit` each batch of the last column, with its row group's number.
pub(crate) fn read_wkb(path: &Path, visit: &(impl Fn(usize, RecordBatch) + Sync)) -> Result<()> {
    let metadata = ArrowReaderMetadata::load(&File::open(path)?, ArrowReaderOptions::new())?;
    let last =
        ProjectionMask::roots(metadata.parquet_schema(), [metadata.schema().fields().len() - 1]);
    (0..metadata.metadata().num_row_groups()).into_par_iter().with_max_len(1).try_for_each(
        |group| {
            let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(
                File::open(path)?,
                metadata.clone(),
            );
            for batch in builder
                .with_row_groups(vec![group])
                .with_projection(last.clone())
                .with_batch_size(8192)
                .build()?
            {
                visit(group, batch?);
            }
            Ok(())
        },
    )
}

pub(crate) fn read_coordinates(
    path: &Path,
    visit: &(impl Fn(usize, Columns) + Sync),
) -> Result<()> {
    read_wkb(path, &|group, batch| {
        let wkb = batch.column(0).as_binary::<i32>();
        let mut columns =
            Columns::with_capacity(batch.num_rows(), batch.num_rows(), wkb.values().len() / 16);
        for wkb in wkb {
            match wkb {
                Some(wkb) => columns.push_wkb(wkb).expect("the dataset's WKB is valid"),
                None => columns.push_null(),
            }
        }
        visit(group, columns);
    })
}

/// Reads all columns, and returns the number of rows.
pub(crate) fn read_table(path: &Path) -> Result<usize> {
    let metadata = ArrowReaderMetadata::load(&File::open(path)?, ArrowReaderOptions::new())?;
    let read = |group| {
        let builder =
            ParquetRecordBatchReaderBuilder::new_with_metadata(File::open(path)?, metadata.clone());
        let batches = builder.with_row_groups(vec![group]).with_batch_size(8192).build()?;
        batches.map(|batch| Ok(batch?.num_rows())).sum::<Result<usize>>()
    };
    (0..metadata.metadata().num_row_groups()).into_par_iter().with_max_len(1).map(read).sum()
}

/// A file with a covering, and its footer and page index.
pub(crate) struct Opened(File, ArrowReaderMetadata);

impl Opened {
    pub(crate) fn new(path: &Path) -> Result<Opened> {
        let (file, options) = (
            File::open(path)?,
            ArrowReaderOptions::new().with_page_index_policy(PageIndexPolicy::Optional),
        );
        let metadata = ArrowReaderMetadata::load(&file, options)?;
        Ok(Opened(file, metadata))
    }

    /// Returns the number of rows.
    pub(crate) fn window(&self, window: Bbox) -> Result<usize> {
        let builder =
            ParquetRecordBatchReaderBuilder::new_with_metadata(self.0.try_clone()?, self.1.clone());
        within(builder, window)?.build()?.map(|batch| Ok(batch?.num_rows())).sum()
    }
}

/// The same from a store, as the crate's asynchronous reader does it: that is these decoders and `get_ranges`.
pub(crate) async fn remote_window(
    store: &dyn ObjectStore,
    name: &str,
    window: Bbox,
) -> Result<usize> {
    const FOOTER_HINT: u64 = 64 << 10;
    let key = name.into();
    let tail = store
        .get_opts(&key, GetOptions::new().with_range(Some(GetRange::Suffix(FOOTER_HINT))))
        .await?;
    let mut footer = ParquetMetaDataPushDecoder::try_new(tail.meta.size)?
        .with_page_index_policy(PageIndexPolicy::Optional);
    footer.push_range(tail.range.clone(), tail.bytes().await?)?;
    let metadata = loop {
        match footer.try_decode()? {
            DecodeResult::NeedsData(ranges) => {
                footer.push_ranges(ranges.clone(), store.get_ranges(&key, &ranges).await?)?
            }
            DecodeResult::Data(metadata) => break metadata,
            DecodeResult::Finished => bail!("there is no footer"),
        }
    };
    let (mut decoder, mut rows) = (
        within(ParquetPushDecoderBuilder::try_new_decoder(metadata.into())?, window)?.build()?,
        0,
    );
    loop {
        match decoder.try_decode()? {
            DecodeResult::NeedsData(ranges) => {
                decoder.push_ranges(ranges.clone(), store.get_ranges(&key, &ranges).await?)?
            }
            DecodeResult::Data(batch) => rows += batch.num_rows(),
            DecodeResult::Finished => return Ok(rows),
        }
    }
}

/// Row groups and pages are pruned by statistics, rows by the covering, and only then are the other columns
/// decoded.
fn within<T>(builder: ArrowReaderBuilder<T>, window: Bbox) -> Result<ArrowReaderBuilder<T>> {
    let metadata = builder.metadata().clone();
    let touches = |range: &dyn Fn(usize) -> Option<(f64, f64)>| {
        let bbox = || Some(Bbox::new(range(0)?.0, range(1)?.0, range(2)?.1, range(3)?.1));
        bbox().is_some_and(|bbox| bbox.intersects(&window))
    };
    let (mut groups, mut ranges, mut start) = (Vec::new(), Vec::new(), 0);
    for (number, group) in metadata.row_groups().iter().enumerate() {
        let in_group = |leaf| match group.column(leaf).statistics()? {
            Statistics::Double(range) => Some((*range.min_opt()?, *range.max_opt()?)),
            _ => None,
        };
        if !touches(&in_group) {
            continue;
        }
        let index = metadata.page_index_for_row_group(number);
        let pages = index.offset_index(0).context("no page index")?.page_locations();
        for (page, location) in pages.iter().enumerate() {
            let in_page = |leaf| match index.column_index(leaf)? {
                ColumnIndexMetaData::DOUBLE(range) => {
                    Some((*range.min_value(page)?, *range.max_value(page)?))
                }
                _ => None,
            };
            if touches(&in_page) {
                let end = pages.get(page + 1).map_or(group.num_rows(), |next| next.first_row_index);
                ranges.push(start + location.first_row_index as usize..start + end as usize);
            }
        }
        groups.push(number);
        start += group.num_rows() as usize;
    }
    let schema = metadata.file_metadata().schema_descr();
    let filter = ArrowPredicateFn::new(ProjectionMask::roots(schema, [0]), move |batch| {
        let edges: [_; 4] = std::array::from_fn(|edge| {
            batch.column(0).as_struct().column(edge).as_primitive::<Float64Type>()
        });
        let touches = |row| Bbox::from(edges.map(|edge| edge.value(row))).intersects(&window);
        Ok(BooleanArray::new(
            (0..batch.num_rows()).map(touches).collect(),
            arrow_array::Array::nulls(edges[0]).cloned(),
        ))
    });
    Ok(builder
        .with_row_groups(groups)
        .with_row_selection(RowSelection::from_consecutive_ranges(ranges.into_iter(), start))
        .with_row_filter(RowFilter::new(vec![Box::new(filter)]))
        .with_projection(ProjectionMask::roots(schema, 1..schema.root_schema().get_fields().len()))
        .with_batch_size(8192))
}
