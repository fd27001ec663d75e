//! Writes WKB, with a covering (1.1) or with Parquet's geometry types and statistics (2.0).

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, StructArray};
use arrow_schema::{DataType, Field, Fields, Schema, SchemaRef};
use geoschema::arrow::{GeometryField, PRIMARY_KEY, is_geometry};
use geoschema::wkb::Summary;
use geoschema::{Bbox, GeometryType};
use parquet::arrow::arrow_writer::{
    ArrowColumnWriter, ArrowRowGroupWriterFactory, ArrowWriterOptions, compute_leaves,
};
use parquet::arrow::{ArrowSchemaConverter, ArrowWriter, encode_arrow_schema};
use parquet::basic::{Compression, LogicalType, Repetition, Type as PhysicalType, ZstdLevel};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use parquet::geospatial::bounding_box::BoundingBox;
use parquet::geospatial::statistics::GeospatialStatistics;
use parquet::schema::types::{ColumnPath, SchemaDescriptor, Type};
use rayon::prelude::*;
use serde_json::{Map, Value, json};

use crate::files::Output;
use crate::interface::{Layer, Sink};
use crate::table::geo_metadata::{ALGORITHMS, UNKNOWN_CRS};
use crate::{Crs, GeoParquetVersion, Result, crs, geometry};

const ROW_GROUP_ROWS: usize = 1 << 17;
const ROW_GROUP_BYTES: usize = 32 << 20;
const EDGES: [&str; 4] = ["xmin", "ymin", "xmax", "ymax"];

/// The box and the types of some geometries.
struct Contents {
    bbox: Bbox,
    types: BTreeSet<GeometryType>,
}

impl Default for Contents {
    fn default() -> Contents {
        Contents { bbox: Bbox::EMPTY, types: BTreeSet::new() }
    }
}

struct GeometryColumn {
    index: usize,
    described: GeometryField,
    /// `None` if the CRS is absent, and null if it is unknown.
    projjson: Option<Value>,
    in_file: Contents,
    in_row_group: Contents,
}

struct GeoParquetSink {
    layer: Layer,
    schema: SchemaRef,
    geometries: Vec<GeometryColumn>,
    covering: Option<String>,
    file: SerializedFileWriter<Output>,
    factory: ArrowRowGroupWriterFactory,
    columns: Vec<ArrowColumnWriter>,
    buffered_rows: usize,
}

fn covering_fields() -> Fields {
    EDGES.iter().map(|edge| Field::new(*edge, DataType::Float64, false)).collect()
}

impl GeometryColumn {
    fn new(index: usize, layer: &Layer) -> Result<GeometryColumn> {
        let described = GeometryField::from_field(layer.schema.field(index))?;
        let projjson = match &described.crs {
            Crs::Absent => None,
            Crs::Unknown => Some(Value::Null),
            stated => crs::to_projjson(stated).or_else(|| {
                layer.warnings.add(format!("GeoParquet wants PROJJSON, and there is none for the CRS {stated}; it is written as text, which not every reader takes"));
                let (Crs::Code(text) | Crs::Text(text) | Crs::ProjJson(text)) = stated else { return None };
                Some(json!(text))
            }),
        };
        Ok(GeometryColumn {
            index,
            described,
            projjson,
            in_file: Contents::default(),
            in_row_group: Contents::default(),
        })
    }

    fn logical_type(&self) -> LogicalType {
        let crs = self.projjson.as_ref().map(|crs| match crs {
            Value::Null => UNKNOWN_CRS.to_owned(),
            Value::String(text) => text.clone(),
            object => object.to_string(),
        });
        match &self.described.edges {
            None => LogicalType::geometry(crs),
            Some(edges) => LogicalType::geography(
                crs,
                ALGORITHMS.iter().find(|(name, _)| name == edges).map(|(_, known)| *known),
            ),
        }
    }

    /// Curved edges leave the box of their vertices, so they get none.
    fn planar_box(&self, contents: &Contents) -> Option<Bbox> {
        Some(contents.bbox).filter(|bbox| {
            self.described.edges.is_none() && bbox.to_array().iter().all(|edge| edge.is_finite())
        })
    }

    fn metadata(&self, layer: &Layer, covering: Option<&str>) -> Value {
        let is_v1 = layer.options.geoparquet_version == GeoParquetVersion::V1_1;
        let mut types: Vec<_> = self.in_file.types.iter().map(GeometryType::to_string).collect();
        if is_v1 && self.in_file.types.iter().any(|ty| ty.dims.has_m()) {
            layer.warnings.add("GeoParquet 1.1 does not define M values; they are kept, but --geoparquet-version 2.0 declares them");
            types.clear();
        }
        let mut column = json!({ "encoding": "WKB", "geometry_types": types });
        let mut set = |key: &str, value: Option<Value>| {
            value.into_iter().for_each(|value| column[key] = value)
        };
        set("crs", self.projjson.clone());
        set("edges", self.described.edges.as_ref().map(|_| json!("spherical")));
        match self.described.edges.as_ref().filter(|&edges| edges != "spherical") {
            Some(edges) if is_v1 => layer.warnings.add(format!(
                "GeoParquet 1.1 has no {edges} edges, so they are declared spherical"
            )),
            edges => set("algorithm", edges.map(|edges| json!(edges))),
        }
        set("epoch", self.described.epoch.map(Value::from));
        set("bbox", self.planar_box(&self.in_file).map(|bbox| json!(bbox.to_array())));
        let paths = |name| {
            EDGES.iter().map(|&edge| (edge.to_owned(), json!([name, edge]))).collect::<Map<_, _>>()
        };
        set("covering", covering.map(|name| json!({ "bbox": paths(name) })));
        column
    }
}

pub(crate) fn create(output: Output, layer: Layer) -> Result<Box<dyn Sink>> {
    let is_v1 = layer.options.geoparquet_version == GeoParquetVersion::V1_1;
    let mut fields = layer.schema.fields().to_vec();
    let indices = (0..fields.len()).filter(|&index| is_geometry(&fields[index]));
    let geometries =
        indices.map(|index| GeometryColumn::new(index, &layer)).collect::<Result<Vec<_>>>()?;
    let compression =
        layer.options.compression.unwrap_or(Compression::ZSTD(ZstdLevel::try_new(3)?));
    let mut properties = WriterProperties::builder().set_compression(compression);
    for column in &geometries {
        let name = fields[column.index].name().clone();
        let path = ColumnPath::from(name.as_str());
        properties = properties
            .set_column_dictionary_enabled(path.clone(), false)
            .set_column_statistics_enabled(path, EnabledStatistics::None);
        fields[column.index] = Arc::new(Field::new(name, DataType::Binary, true));
    }
    let covering = (is_v1 && layer.geometry.edges.is_none())
        .then(|| geometry::unused_name("bbox", |name| layer.schema.index_of(name).is_ok()));
    if let Some(name) = &covering {
        fields.push(Arc::new(Field::new_struct(name, covering_fields(), true)));
        for edge in EDGES {
            properties = properties.set_column_dictionary_enabled(
                ColumnPath::new(vec![name.clone(), edge.to_owned()]),
                false,
            );
        }
    }
    let mut schema = Schema::new_with_metadata(fields, layer.schema.metadata().clone());
    schema.metadata.remove(PRIMARY_KEY);
    let schema = Arc::new(schema);

    let mut stored =
        ArrowSchemaConverter::new().convert(&schema)?.root_schema().get_fields().to_vec();
    for column in geometries.iter().filter(|_| !is_v1) {
        let typed = Type::primitive_type_builder(
            schema.field(column.index).name(),
            PhysicalType::BYTE_ARRAY,
        );
        stored[column.index] = Arc::new(
            typed
                .with_repetition(Repetition::OPTIONAL)
                .with_logical_type(Some(column.logical_type()))
                .build()?,
        );
    }
    let stored = SchemaDescriptor::new(Arc::new(
        Type::group_type_builder("schema").with_fields(stored).build()?,
    ));
    let options = ArrowWriterOptions::new()
        .with_properties(properties.build())
        .with_parquet_schema(stored)
        .with_skip_arrow_metadata(true);
    let (file, factory) = ArrowWriter::try_new_with_options(output, schema.clone(), options)?
        .into_serialized_writer()?;
    let columns = factory.create_column_writers(0)?;
    Ok(Box::new(GeoParquetSink {
        layer,
        schema,
        geometries,
        covering,
        file,
        factory,
        columns,
        buffered_rows: 0,
    }))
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
        let next = self.factory.create_column_writers(self.file.flushed_row_groups().len() + 1)?;
        let stored = self.file.schema_descr().clone();
        let mut writer = self.file.next_row_group()?;
        for (leaf, column) in std::mem::replace(&mut self.columns, next).into_iter().enumerate() {
            let mut chunk = column.close()?;
            if let Some(geometry) = self
                .geometries
                .iter_mut()
                .find(|column| column.index == stored.get_column_root_idx(leaf))
            {
                let contents = std::mem::take(&mut geometry.in_row_group);
                if self.layer.options.geoparquet_version != GeoParquetVersion::V1_1 {
                    let bbox = geometry
                        .planar_box(&contents)
                        .map(|b| BoundingBox::new(b.xmin, b.xmax, b.ymin, b.ymax));
                    let types = contents.types.iter().map(|ty| ty.iso_code() as i32).collect();
                    let metadata = &mut chunk.close_mut().metadata;
                    *metadata = metadata
                        .clone()
                        .into_builder()
                        .set_geo_statistics(Box::new(GeospatialStatistics::new(bbox, Some(types))))
                        .build()?;
                }
                geometry.in_file.bbox = geometry.in_file.bbox.union(&contents.bbox);
                geometry.in_file.types.extend(contents.types);
            }
            chunk.append_to_row_group(&mut writer)?;
        }
        writer.close()?;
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
        let mut leaves = Vec::new();
        for (field, array) in self.schema.fields().iter().zip(&arrays) {
            leaves.extend(compute_leaves(field, array)?);
        }
        self.columns
            .par_iter_mut()
            .zip(leaves)
            .try_for_each(|(column, leaf)| column.write(&leaf))?;
        self.buffered_rows += batch.num_rows();
        let bytes: usize =
            self.columns.iter().map(ArrowColumnWriter::get_estimated_total_bytes).sum();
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
        let name = |index: usize| self.schema.field(index).name().clone();
        let columns = self.geometries.iter().map(|column| {
            let covering = self.covering.as_deref().filter(|_| column.index == self.layer.primary);
            (name(column.index), column.metadata(&self.layer, covering))
        });
        let version = if self.layer.options.geoparquet_version == GeoParquetVersion::V1_1 {
            "1.1.0"
        } else {
            "2.0-dev"
        };
        let geo = json!({ "version": version, "primary_column": name(self.layer.primary), "columns": columns.collect::<Map<_, _>>() });

        // pyarrow shows only the keys inside the Arrow schema, and other readers only those outside it.
        let mut schema = self.schema.as_ref().clone();
        schema.metadata.insert("geo".to_owned(), geo.to_string());
        let mut keys: Vec<_> =
            schema.metadata.iter().map(|(key, value)| (key.clone(), value.clone())).collect();
        keys.sort();
        keys.push((parquet::arrow::ARROW_SCHEMA_META_KEY.to_owned(), encode_arrow_schema(&schema)));
        keys.into_iter().for_each(|(key, value)| {
            self.file.append_key_value_metadata(KeyValue::new(key, value))
        });
        Ok(self.file.into_inner()?.commit()?)
    }
}
