//! Writes WKB with a covering, and in 2.0 with Parquet's geometry types and statistics too.

use std::io::Write;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Field, FieldRef, Schema};
use geoschema::arrow::{PRIMARY_KEY, is_geometry};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, encode_arrow_schema};
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;
use rayon::prelude::*;
use serde_json::{Map, json};
use spq_columns::{Chunk, Column, NanBounds, Strand, declare_type_defined_order};

use super::described::GeometryColumn;
use super::row_group::{ROW_GROUP_BYTES, Rows, Strip, Written, band_len, covering_fields, encode};
use crate::files::Output;
use crate::interface::{Layer, Sink, beside};
use crate::{Error, GeoParquetVersion, Result, geometry};

const BAND_BYTES: usize = 4 << 20;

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
    /// The layer's columns and the covering.
    fields: Vec<FieldRef>,
    strands: Vec<Strand>,
    /// By strand.
    columns: Vec<Written>,
    geometries: Vec<GeometryColumn>,
    covering: Option<String>,
    file: SerializedFileWriter<Gate>,
    /// Row groups that wait to be encoded side by side. The last may not be full.
    waiting: Vec<Rows>,
    /// Those that have been encoded, and are written while the next are.
    encoded: Vec<Vec<Chunk>>,
}

pub(crate) fn create(output: Output, layer: Layer) -> Result<Box<dyn Sink>> {
    let compression =
        layer.options.compression.unwrap_or(Compression::ZSTD(ZstdLevel::try_new(3)?));
    let usual = WriterProperties::builder().set_compression(compression);
    let plain = usual.clone().set_dictionary_enabled(false);
    // SQL engines take names in any case for the same.
    let is_taken = |name: &str| {
        layer.schema.fields().iter().any(|field| field.name().eq_ignore_ascii_case(name))
    };
    let covering = layer.geometry.edges.is_none().then(|| geometry::unused_name("bbox", is_taken));
    let mut fields = layer.schema.fields().to_vec();
    fields.extend(
        covering.iter().map(|name| Field::new_struct(name, covering_fields(), true).into()),
    );
    let strands = Strand::all(&fields);
    let (mut columns, mut geometries) = (Vec::new(), Vec::new());
    for (index, (strands, field)) in Strand::by_column(&strands).zip(&fields).enumerate() {
        let failed = |error| Error::from(error).in_column(field.name());
        if !is_geometry(field) {
            let (properties, nans) = match index < layer.schema.fields().len() {
                true => (&usual, NanBounds::Dropped),
                false => (&plain, NanBounds::Kept),
            };
            let written = |column| Written::new(column, properties.clone().build(), nans);
            let own = Strand::columns(strands, field, ROW_GROUP_BYTES).map_err(failed)?;
            columns.extend(own.into_iter().map(written));
            continue;
        }
        let described = GeometryColumn::new(index, &layer)?;
        let mut wkb =
            Column::new(&Field::new(field.name(), DataType::Binary, true), ROW_GROUP_BYTES)
                .map_err(failed)?;
        if layer.options.geoparquet_version != GeoParquetVersion::V1_1 {
            wkb = wkb.with_logical_type(described.logical_type())?;
        }
        let properties = plain.clone().set_statistics_enabled(EnabledStatistics::None).build();
        columns.push(Written { is_wkb: true, ..Written::new(wkb, properties, NanBounds::Kept) });
        geometries.push(described);
    }
    let stored = columns.iter().map(|written| written.column.stored().clone()).collect();
    let stored = Strand::join_nodes(&strands, &fields, stored)?;
    let root = Arc::new(Type::group_type_builder("schema").with_fields(stored).build()?);
    let file =
        SerializedFileWriter::new(Gate { output, held: None }, root, Arc::new(usual.build()))?;
    let (waiting, encoded) = Default::default();
    Ok(Box::new(GeoParquetSink {
        layer,
        fields,
        strands,
        columns,
        geometries,
        covering,
        file,
        waiting,
        encoded,
    }))
}

impl GeoParquetSink {
    /// How many row groups may wait, since each is held as it came and as its pages.
    fn room(&self) -> usize {
        self.layer.options.held_bytes() / 2 / ROW_GROUP_BYTES
    }

    fn measure_waiting(&mut self) -> Result<Vec<Vec<Strip>>> {
        let primary = self.strands.partition_point(|strand| strand.column < self.layer.primary);
        let covered = self.covering.is_some().then_some(primary);
        let has_statistics = self.layer.options.geoparquet_version != GeoParquetVersion::V1_1;
        let mut describe = |number: usize, contents| {
            Some(self.geometries[number].add_row_group(contents)).filter(|_| has_statistics)
        };
        self.waiting
            .drain(..)
            .map(|rows| rows.measured(&self.columns, covered, &mut describe))
            .collect()
    }

    /// Writes a row group as it is encoded, a few columns at a time.
    fn write_in_bands(&mut self, mut strips: Vec<Strip>) -> Result<()> {
        let mut group = self.file.next_row_group()?;
        while !strips.is_empty() {
            let columns = &self.columns[self.columns.len() - strips.len()..];
            let band = strips.drain(..band_len(&strips, BAND_BYTES)).collect();
            encode(columns, band)?.into_iter().try_for_each(|chunk| chunk.append_to(&mut group))?;
        }
        Ok(group.close().map(drop)?)
    }

    /// Encodes the rows that wait, and meanwhile writes those before them.
    fn flush(&mut self) -> Result<()> {
        let (waiting, earlier) = (self.measure_waiting()?, std::mem::take(&mut self.encoded));
        if self.room() == 0 {
            return waiting.into_iter().try_for_each(|strips| self.write_in_bands(strips));
        }
        let (columns, file) = (&self.columns, &mut self.file);
        let (encoded, written) = beside(
            || waiting.into_par_iter().map(|strips| encode(columns, strips)).collect::<Vec<_>>(),
            || {
                earlier.into_iter().try_for_each(|chunks| {
                    let mut group = file.next_row_group()?;
                    chunks.into_iter().try_for_each(|chunk| chunk.append_to(&mut group))?;
                    group.close().map(drop)
                })
            },
        );
        written?;
        self.encoded = encoded.into_iter().collect::<Result<_>>()?;
        Ok(())
    }
}

impl Sink for GeoParquetSink {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        let mut arrays = Vec::with_capacity(self.strands.len());
        for (strands, whole) in Strand::by_column(&self.strands).zip(batch.columns()) {
            let failed = |error| Error::from(error).in_column(strands[0].field.name());
            for array in Strand::arrays(strands, whole).map_err(failed)? {
                let written = &mut self.columns[arrays.len()];
                arrays.push(match written.is_wkb {
                    true => geometry::as_iso(&array, first_row)?,
                    false => written.column.take(&array).map_err(failed)?,
                });
            }
        }
        if self.waiting.last().is_none_or(Rows::is_full) {
            self.waiting.push(Rows::default());
        }
        self.waiting
            .last_mut()
            .into_iter()
            .zip([arrays])
            .for_each(|(rows, arrays)| rows.add(arrays));
        let most = self.room().min(rayon::current_num_threads());
        let is_ready = self.waiting.len() >= most && self.waiting.iter().all(Rows::is_full);
        if is_ready { self.flush() } else { Ok(()) }
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        while !self.waiting.is_empty() || !self.encoded.is_empty() {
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
        let fields = Strand::join_fields(&self.strands, &self.fields, fields)?;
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
