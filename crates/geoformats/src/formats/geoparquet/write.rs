//! Writes WKB with a covering, and in 2.0 with Parquet's geometry types and statistics too.

use std::io::Write;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, StructArray};
use arrow_schema::{DataType, Field, Fields, Schema};
use geoschema::arrow::{PRIMARY_KEY, is_geometry};
use geoschema::wkb::Summary;
use parquet::arrow::{ARROW_SCHEMA_META_KEY, encode_arrow_schema};
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;
use rayon::prelude::*;
use serde_json::{Map, json};
use spq_columns::{Column, Encoder, NanBounds, declare_type_defined_order};

use super::described::{EDGES, GeometryColumn};
use crate::files::Output;
use crate::interface::{Layer, Sink};
use crate::{Error, GeoParquetVersion, Result, geometry};

const ROW_GROUP_ROWS: usize = 1 << 17;
const ROW_GROUP_BYTES: usize = 32 << 20;

/// One top-level column, and its part of the current row group.
struct Written {
    column: Column,
    properties: WriterProperties,
    nans: NanBounds,
    encoder: Option<Encoder>,
}

/// Passes bytes on, until it is told to hold them back.
struct Gate {
    output: Output,
    held: Option<Vec<u8>>,
}

impl Write for Gate {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.held.as_mut().map_or_else(|| self.output.write(bytes), |held| held.write(bytes))
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.output.flush()
    }
}

struct GeoParquetSink {
    layer: Layer,
    columns: Vec<Written>,
    geometries: Vec<GeometryColumn>,
    covering: Option<String>,
    file: SerializedFileWriter<Gate>,
    buffered_rows: usize,
}

fn covering_fields() -> Fields {
    EDGES.iter().map(|edge| Field::new(*edge, DataType::Float64, false)).collect()
}

impl Written {
    fn new(column: Column, properties: WriterProperties, nans: NanBounds) -> Written {
        Written { column, properties, nans, encoder: None }
    }

    fn write(&mut self, array: &ArrayRef) -> spq_columns::Result<()> {
        let array = self.column.take(array)?;
        match &mut self.encoder {
            Some(encoder) => encoder.write(&array),
            none => none.insert(Encoder::new(&self.column, self.properties.clone())?).write(&array),
        }
    }

    fn failed(&self, error: spq_columns::Error) -> Error {
        Error::from(error).in_column(self.column.working().name())
    }
}

pub(crate) fn create(output: Output, layer: Layer) -> Result<Box<dyn Sink>> {
    let compression =
        layer.options.compression.unwrap_or(Compression::ZSTD(ZstdLevel::try_new(3)?));
    let usual = WriterProperties::builder().set_compression(compression);
    let plain = usual.clone().set_dictionary_enabled(false);
    let column = |field: &Field| {
        Column::new(field, ROW_GROUP_BYTES)
            .map_err(|error| Error::from(error).in_column(field.name()))
    };
    let (mut columns, mut geometries) = (Vec::new(), Vec::new());
    for (index, field) in layer.schema.fields().iter().enumerate() {
        if !is_geometry(field) {
            columns.push(Written::new(column(field)?, usual.clone().build(), NanBounds::Dropped));
            continue;
        }
        let (described, mut wkb) = (
            GeometryColumn::new(index, &layer)?,
            column(&Field::new(field.name(), DataType::Binary, true))?,
        );
        if layer.options.geoparquet_version != GeoParquetVersion::V1_1 {
            wkb = wkb.with_logical_type(described.logical_type())?;
        }
        columns.push(Written::new(
            wkb,
            plain.clone().set_statistics_enabled(EnabledStatistics::None).build(),
            NanBounds::Kept,
        ));
        geometries.push(described);
    }
    // SQL engines take names in any case for the same.
    let is_taken = |name: &str| {
        layer.schema.fields().iter().any(|field| field.name().eq_ignore_ascii_case(name))
    };
    let covering = layer.geometry.edges.is_none().then(|| geometry::unused_name("bbox", is_taken));
    if let Some(name) = &covering {
        columns.push(Written::new(
            column(&Field::new_struct(name, covering_fields(), true))?,
            plain.build(),
            NanBounds::Kept,
        ));
    }
    let stored = columns.iter().map(|written| written.column.stored().clone()).collect();
    let root = Arc::new(Type::group_type_builder("schema").with_fields(stored).build()?);
    let file =
        SerializedFileWriter::new(Gate { output, held: None }, root, Arc::new(usual.build()))?;
    Ok(Box::new(GeoParquetSink { layer, columns, geometries, covering, file, buffered_rows: 0 }))
}

/// Null where the geometry is, and NaN where it is empty.
fn covering_array(summaries: &[Option<Summary>]) -> ArrayRef {
    let edge = |edge: usize| {
        let value = |summary: &Option<Summary>| {
            summary.filter(|s| !s.bbox.is_empty()).map_or(f64::NAN, |s| s.bbox.to_array()[edge])
        };
        Arc::new(Float64Array::from_iter_values(summaries.iter().map(value))) as ArrayRef
    };
    Arc::new(StructArray::new(
        covering_fields(),
        (0..4).map(edge).collect(),
        Some(summaries.iter().map(Option::is_some).collect()),
    ))
}

impl GeoParquetSink {
    fn flush(&mut self) -> Result<()> {
        let close = |written: &mut Written| {
            let chunks =
                written.encoder.take().map(|encoder| encoder.close(&written.column, written.nans));
            chunks.unwrap_or(Ok(Vec::new())).map_err(|error| written.failed(error))
        };
        let mut chunks = self.columns.par_iter_mut().map(close).collect::<Result<Vec<_>>>()?;
        for geometry in &mut self.geometries {
            let statistics = Box::new(geometry.take_statistics());
            if self.layer.options.geoparquet_version != GeoParquetVersion::V1_1 {
                let metadata = &mut chunks[geometry.index][0].close_mut().metadata;
                *metadata =
                    metadata.clone().into_builder().set_geo_statistics(statistics).build()?;
            }
        }
        let mut group = self.file.next_row_group()?;
        chunks.into_iter().flatten().try_for_each(|chunk| chunk.append_to(&mut group))?;
        group.close()?;
        self.buffered_rows = 0;
        Ok(())
    }
}

impl Sink for GeoParquetSink {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        let mut arrays = batch.columns().to_vec();
        for column in &mut self.geometries {
            let (wkb, summaries) = geometry::normalise(&arrays[column.index], first_row)?;
            arrays[column.index] = wkb;
            for summary in summaries.iter().flatten() {
                column.in_row_group.bbox = column.in_row_group.bbox.union(&summary.bbox);
                column.in_row_group.types.insert(summary.geometry_type);
            }
            if self.covering.is_some() && column.index == self.layer.primary {
                arrays.push(covering_array(&summaries));
            }
        }
        let write = |(written, array): (&mut Written, ArrayRef)| {
            written.write(&array).map_err(|error| written.failed(error))
        };
        self.columns.par_iter_mut().zip(arrays).try_for_each(write)?;
        self.buffered_rows += batch.num_rows();
        let bytes: usize = self
            .columns
            .iter()
            .filter_map(|written| written.encoder.as_ref())
            .map(Encoder::bytes)
            .sum();
        if self.buffered_rows >= ROW_GROUP_ROWS || bytes >= ROW_GROUP_BYTES {
            self.flush()
        } else {
            Ok(())
        }
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        if self.buffered_rows > 0 {
            self.flush()?;
        }
        let name = |index: usize| self.layer.schema.field(index).name().clone();
        let columns = self.geometries.iter().map(|column| {
            let covering = self.covering.as_deref().filter(|_| column.index == self.layer.primary);
            (name(column.index), column.metadata(&self.layer, covering))
        });
        let version = if self.layer.options.geoparquet_version == GeoParquetVersion::V1_1 {
            "1.1.0"
        } else {
            "2.0.0"
        };
        let geo = json!({ "version": version, "primary_column": name(self.layer.primary), "columns": columns.collect::<Map<_, _>>() });

        // pyarrow shows only the keys inside the Arrow schema, and other readers only those outside it.
        let fields = self
            .columns
            .iter()
            .map(|written| written.column.described())
            .collect::<Result<Vec<_>, _>>()?;
        let mut schema = Schema::new_with_metadata(fields, self.layer.schema.metadata().clone());
        schema.metadata.remove(PRIMARY_KEY);
        schema.metadata.insert("geo".to_owned(), geo.to_string());
        let mut keys: Vec<_> =
            schema.metadata.iter().map(|(key, value)| (key.clone(), value.clone())).collect();
        keys.sort();
        keys.push((ARROW_SCHEMA_META_KEY.to_owned(), encode_arrow_schema(&schema)));
        keys.into_iter().for_each(|(key, value)| {
            self.file.append_key_value_metadata(KeyValue::new(key, value))
        });
        self.columns
            .iter()
            .filter_map(|written| written.column.warning())
            .for_each(|warning| self.layer.warnings.add(warning));

        let leaves = self.file.schema_descr().num_columns();
        self.file.flush()?;
        self.file.inner_mut().held = Some(Vec::new());
        let Gate { mut output, held } = self.file.into_inner()?;
        let mut end = held.unwrap_or_default();
        declare_type_defined_order(&mut end, leaves)?;
        output.write_all(&end)?;
        Ok(output.commit()?)
    }
}
