//! Writes WKB with a covering, and in 2.0 with Parquet's geometry types and statistics too.

use std::io::Write;
use std::mem::take;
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
use spq_columns::{Column, NanBounds, Strand, declare_type_defined_order, own_bytes};
use spq_jobs::in_order;

use super::described::GeometryColumn;
use super::encode::{Encoded, Encoding, Written, covering_fields};
use super::row_group::{Band, ROW_GROUP_BYTES, Rows, Shape, Strip};
use crate::files::Output;
use crate::interface::{Layer, Sink, beside};
use crate::{Error, GeoParquetVersion, Result, geometry};

/// The bytes that are encoded at once, where there is no room for a row group's pages beside its rows.
const LEAST_UNDER_WAY: usize = 5 << 20;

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
    shape: Shape,
    /// Row groups that wait to be encoded side by side. The last may not be full.
    waiting: Vec<Rows>,
    /// Those that have been encoded, and are written while the next are.
    encoded: Vec<Vec<Encoded>>,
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
    let given = &strands[..strands.len() - usize::from(covering.is_some())];
    let shape = Shape::new(given, layer.options.held_bytes());
    Ok(Box::new(GeoParquetSink {
        layer,
        fields,
        strands,
        columns,
        geometries,
        covering,
        file,
        shape,
        waiting,
        encoded,
    }))
}

/// A row group's strands, which may still be being encoded.
type Strands<'a> = &'a mut dyn Iterator<Item = Result<Encoded>>;

fn append(
    file: &mut SerializedFileWriter<Gate>,
    (geometries, layer): (&mut [GeometryColumn], &Layer),
    strands: Strands,
) -> Result<()> {
    let has_statistics = layer.options.geoparquet_version != GeoParquetVersion::V1_1;
    let (mut group, mut geometries, mut last) =
        (file.next_row_group()?, geometries.iter_mut(), Vec::new());
    for strand in strands {
        let Encoded { mut chunks, contents, covering } = strand?;
        let statistics = contents.and_then(|own| Some(geometries.next()?.add_row_group(own)));
        if let Some(statistics) = statistics.filter(|_| has_statistics) {
            let metadata = &mut chunks[0].close_mut().metadata;
            *metadata =
                metadata.clone().into_builder().set_geo_statistics(statistics.into()).build()?;
        }
        chunks.into_iter().try_for_each(|chunk| chunk.append_to(&mut group))?;
        last.extend(covering);
    }
    last.into_iter().try_for_each(|chunk| chunk.append_to(&mut group))?;
    Ok(group.close().map(drop)?)
}

impl GeoParquetSink {
    /// How many row groups may wait, since each is held as it came and as its pages.
    fn room(&self) -> usize {
        if self.shape.is_wide() { 0 } else { self.layer.options.held_bytes() / 2 / ROW_GROUP_BYTES }
    }

    fn flush_all(&mut self) -> Result<()> {
        while !self.waiting.is_empty() || !self.encoded.is_empty() {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let (has_room, waiting) = (self.room() > 0, take(&mut self.waiting));
        let GeoParquetSink { layer, strands, columns, geometries, file, .. } = self;
        let covering = self.covering.as_ref().and(columns.last());
        let encode_strip = |(number, arrays): Strip| {
            let is_primary = strands[number].column == layer.primary;
            let written = &columns[number];
            let mut encoding = Encoding::new(written, covering.filter(|_| is_primary), None)?;
            // Without room for both, rows are let go as their pages grow.
            let most = if has_room { f64::INFINITY } else { LEAST_UNDER_WAY as f64 };
            let parts = spq_columns::bands(arrays.iter().map(|own| own_bytes(own) as f64), most);
            let mut arrays = arrays.into_iter();
            for part in parts {
                let own: Vec<_> = arrays.by_ref().take(part.len()).collect();
                encoding.write(written, &own, arrays.len() == 0)?;
            }
            encoding.close(written)
        };
        let mut append = |all: Strands| append(file, (geometries, layer), all);
        if !has_room {
            let under_way = (layer.options.held_bytes() / 4).max(LEAST_UNDER_WAY);
            let stream =
                |rows| encode_in_turn(rows, (strands, under_way), &encode_strip, &mut append);
            return waiting.into_iter().try_for_each(stream);
        }
        // The row groups before these are written meanwhile.
        let mut earlier = take(&mut self.encoded).into_iter();
        let (encoded, written) = beside(
            || encode_side_by_side(waiting, &encode_strip),
            || earlier.try_for_each(|all| append(&mut all.into_iter().map(Ok))),
        );
        written?;
        self.encoded = encoded?;
        Ok(())
    }
}

/// Encodes a row group as fast as `append` takes its strands, with about `bytes` of them under way.
fn encode_in_turn(
    rows: Rows,
    (strands, bytes): (&[Strand], usize),
    encode: &(impl Fn(Strip) -> Result<Encoded> + Sync),
    append: impl FnOnce(Strands) -> Result<()>,
) -> Result<()> {
    let threads = rayon::current_num_threads();
    let [bands, strands] = rows.fitting(strands, bytes).map(|count| count.min(4 * threads));
    let loads = rows.bands.into_iter().map(|band| || band.load());
    rayon::in_place_scope_fifo(|scope| {
        let strips = in_order(scope, loads, bands).flat_map(|band| match band {
            Ok(strips) => strips.into_iter().map(Ok).collect(),
            Err(error) => vec![Err(error)],
        });
        append(&mut in_order(scope, strips.map(|strip| || encode(strip?)), strands))
    })
}

/// The strands of row groups that have one band each. Of several errors, it gives the first.
fn encode_side_by_side(
    groups: Vec<Rows>,
    encode: &(impl Fn(Strip) -> Result<Encoded> + Sync),
) -> Result<Vec<Vec<Encoded>>> {
    let encode_band = |band: Band| -> Result<Vec<_>> {
        let strips = band.load()?.into_par_iter().with_max_len(1);
        strips.map(encode).collect::<Vec<_>>().into_iter().collect()
    };
    let bands = groups.into_par_iter().flat_map_iter(|rows| rows.bands);
    bands.map(encode_band).collect::<Vec<_>>().into_iter().collect()
}

impl Sink for GeoParquetSink {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        let mut arrays = Strand::arrays(&self.strands, batch.columns())?;
        for (array, written) in arrays.iter_mut().zip(&mut self.columns) {
            *array = written.take(array, first_row)?;
        }
        match self.waiting.last_mut().filter(|rows| !rows.is_full) {
            Some(rows) => rows.add(&self.shape, &arrays)?,
            None => self.waiting.push_mut(Rows::new(&self.shape)).add(&self.shape, &arrays)?,
        }
        drop(arrays);
        let most = self.room().min(rayon::current_num_threads());
        let is_ready = self.waiting.len() >= most && self.waiting.iter().all(|rows| rows.is_full);
        if is_ready { self.flush() } else { Ok(()) }
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.flush_all()?;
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
