//! Writes WKB with a covering, and in 2.0 with Parquet's geometry types and statistics too.

use std::io::Write;
use std::mem::take;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Field, Schema};
use geoschema::arrow::{PRIMARY_KEY, is_geometry};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, encode_arrow_schema};
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;
use parquet::schema::types::Type;
use rayon::prelude::*;
use serde_json::{Map, json};
use spq_columns::limits::memory_warning;
use spq_columns::{Column, FileEnd, ParquetFile, leaf_count};

use super::described::GeometryColumn;
use super::encode::{EncodedRowGroup, RowGroupEncoder, covering_fields};
use super::row_group::{self, RowGroup, USUAL_BYTES};
use crate::files::Output;
use crate::interface::{Layer, Sink, beside};
use crate::{Error, GeoParquetVersion, Result, geometry};

struct GeoParquetSink {
    layer: Layer,
    encoder: RowGroupEncoder,
    geometries: Vec<GeometryColumn>,
    file: ParquetFile<Output>,
    /// How many leaves the layer's columns have.
    leaves: usize,
    /// Row groups that wait to be encoded side by side. The last may not be full.
    waiting: Vec<RowGroup>,
    /// Row groups that have been encoded, and are written while the next ones are encoded.
    encoded: Vec<EncodedRowGroup>,
}

fn column(field: &Field) -> Result<Column> {
    Column::new(field, USUAL_BYTES).map_err(|error| Error::from(error).in_column(field.name()))
}

fn has_geometry_types(layer: &Layer) -> bool {
    layer.options.geoparquet_version != GeoParquetVersion::V1_1
}

pub(crate) fn create(output: Output, layer: Layer) -> Result<Box<dyn Sink>> {
    let (mut columns, mut geometries) = (Vec::new(), Vec::new());
    for (index, field) in layer.schema.fields().iter().enumerate() {
        if !is_geometry(field) {
            columns.push(column(field)?);
            continue;
        }
        let described = GeometryColumn::new(index, &layer)?;
        let mut wkb = column(&Field::new(field.name(), DataType::Binary, true))?;
        if has_geometry_types(&layer) {
            wkb = wkb.with_logical_type(described.logical_type())?;
        }
        columns.push(wkb);
        geometries.push(described);
    }
    // SQL engines take names in any case for the same.
    let is_taken = |name: &str| {
        layer.schema.fields().iter().any(|field| field.name().eq_ignore_ascii_case(name))
    };
    let covering = layer.geometry.edges.is_none().then(|| {
        column(&Field::new_struct(geometry::unused_name("bbox", is_taken), covering_fields(), true))
    });
    let covering = covering.transpose()?;

    let nodes = columns.iter().chain(&covering).map(|column| column.stored().clone()).collect();
    let root = Arc::new(Type::group_type_builder("schema").with_fields(nodes).build()?);
    let compression =
        layer.options.compression.unwrap_or(Compression::ZSTD(ZstdLevel::try_new(3)?));
    Ok(Box::new(GeoParquetSink {
        file: ParquetFile::new(output, root, WriterProperties::default())?,
        leaves: columns.iter().map(|column| leaf_count(column.stored())).sum(),
        encoder: RowGroupEncoder {
            columns,
            geometries: geometries.iter().map(|column| column.index).collect(),
            primary: layer.primary,
            covering,
            compression,
        },
        layer,
        geometries,
        waiting: Vec::new(),
        encoded: Vec::new(),
    }))
}

impl GeoParquetSink {
    /// Encodes the row groups that wait, and meanwhile writes those before them.
    fn flush(&mut self) -> Result<()> {
        let (waiting, earlier) = (take(&mut self.waiting), take(&mut self.encoded));
        let GeoParquetSink { layer, encoder, geometries, file, .. } = self;
        let memory = layer.options.held_bytes() / waiting.len().max(1);
        let encode = || -> Vec<_> {
            waiting.into_par_iter().map(|rows| encoder.encode(rows, memory)).collect()
        };
        let append = |EncodedRowGroup { mut chunks, contents }| -> Result<()> {
            for (column, contents) in geometries.iter_mut().zip(contents) {
                let statistics = column.add_row_group(contents);
                if has_geometry_types(layer) {
                    let metadata = &mut chunks[column.index][0].close_mut().metadata;
                    *metadata = metadata
                        .clone()
                        .into_builder()
                        .set_geo_statistics(statistics.into())
                        .build()?;
                }
            }
            Ok(file.append(chunks.into_iter().flatten())?)
        };
        let (encoded, written) = beside(encode, || earlier.into_iter().try_for_each(append));
        written?;
        self.encoded = encoded.into_iter().collect::<Result<_>>()?;
        Ok(())
    }
}

impl Sink for GeoParquetSink {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        let mut arrays = Vec::new();
        for (index, (array, column)) in
            batch.columns().iter().zip(&mut self.encoder.columns).enumerate()
        {
            arrays.push(if self.encoder.geometries.contains(&index) {
                geometry::as_iso(array, first_row)?
            } else {
                let taken = column.take(array);
                taken.map_err(|error| Error::from(error).in_column(column.working().name()))?
            });
        }
        let memory = self.layer.options.held_bytes();
        let max_bytes = row_group::max_bytes(memory, self.leaves);
        let rows = match self.waiting.last_mut().filter(|rows| !rows.is_full(max_bytes)) {
            Some(rows) => rows,
            None => self.waiting.push_mut(RowGroup::default()),
        };
        rows.add(arrays);
        if rows.bytes.min(max_bytes) > memory.max(USUAL_BYTES) {
            self.layer.warnings.add(memory_warning(self.leaves));
        }
        let at_once = (memory / 2 / max_bytes).min(rayon::current_num_threads());
        if rows.is_full(max_bytes) && self.waiting.len() >= at_once { self.flush() } else { Ok(()) }
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        while !self.waiting.is_empty() || !self.encoded.is_empty() {
            self.flush()?;
        }
        let RowGroupEncoder { columns: stored, covering, .. } = &self.encoder;
        let name = |index: usize| self.layer.schema.field(index).name().clone();
        let columns = self.geometries.iter().map(|column| {
            let covering = covering.as_ref().filter(|_| column.index == self.layer.primary);
            let covering = covering.map(|column| column.working().name().as_str());
            (name(column.index), column.metadata(&self.layer, covering))
        });
        let version = if has_geometry_types(&self.layer) { "2.0.0" } else { "1.1.0" };
        let geo = json!({ "version": version, "primary_column": name(self.layer.primary), "columns": columns.collect::<Map<_, _>>() });

        // pyarrow shows only the keys inside the Arrow schema, and other readers only those outside it.
        let fields = stored.iter().chain(covering).map(Column::described);
        let fields = fields.collect::<Result<Vec<_>, _>>()?;
        let mut schema = Schema::new_with_metadata(fields, self.layer.schema.metadata().clone());
        schema.metadata.remove(PRIMARY_KEY);
        schema.metadata.insert("geo".to_owned(), geo.to_string());
        let mut keys: Vec<_> =
            schema.metadata.iter().map(|(key, value)| (key.clone(), value.clone())).collect();
        keys.sort();
        keys.push((ARROW_SCHEMA_META_KEY.to_owned(), encode_arrow_schema(&schema)));
        stored
            .iter()
            .filter_map(Column::warning)
            .for_each(|warning| self.layer.warnings.add(warning));

        let FileEnd { mut sink, tail, .. } = self.file.finish(keys)?;
        sink.write_all(&tail)?;
        Ok(sink.commit()?)
    }
}
