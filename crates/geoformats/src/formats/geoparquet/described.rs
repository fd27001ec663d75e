//! What a written file says of one geometry column.

use std::collections::BTreeSet;

use geoschema::arrow::GeometryField;
use geoschema::{Bbox, GeometryType};
use parquet::basic::LogicalType;
use parquet::geospatial::bounding_box::BoundingBox;
use parquet::geospatial::statistics::GeospatialStatistics;
use serde_json::{Map, Value, json};
use spq_columns::geospatial;

use crate::interface::Layer;
use crate::table::geo_metadata::CRS_TEXT_KEY;
use crate::table::geo_metadata::UNKNOWN_CRS;
use crate::{Crs, GeoParquetVersion, Result, crs};

pub(super) const EDGES: [&str; 4] = ["xmin", "ymin", "xmax", "ymax"];

/// The box and the types of some geometries.
pub(super) struct Contents {
    pub bbox: Bbox,
    pub types: BTreeSet<GeometryType>,
}

impl Default for Contents {
    fn default() -> Contents {
        Contents { bbox: Bbox::EMPTY, types: BTreeSet::new() }
    }
}

impl Contents {
    pub(super) fn with(mut self, mut more: Contents) -> Contents {
        self.types.append(&mut more.types);
        Contents { bbox: self.bbox.union(&more.bbox), ..self }
    }
}

pub(super) struct GeometryColumn {
    pub index: usize,
    described: GeometryField,
    /// `None` if the CRS is absent, and null if it is unknown.
    projjson: Option<Value>,
    /// A CRS that is stated and has no PROJJSON.
    crs_text: Option<String>,
    in_file: Contents,
}

impl GeometryColumn {
    pub(super) fn new(index: usize, layer: &Layer) -> Result<GeometryColumn> {
        let described = GeometryField::from_field(layer.schema.field(index))?;
        let mut crs_text = None;
        let projjson = match &described.crs {
            Crs::Absent => None,
            Crs::Unknown => Some(Value::Null),
            stated if stated.srid().is_some() => {
                let fate = if layer.options.geoparquet_version == GeoParquetVersion::V1_1 { "it is written as unknown" } else { "only the column's type has it" };
                layer.warnings.add(format!("{stated} is no authority's code and has no PROJJSON, so {fate}; --crs declares a CRS"));
                Some(Value::Null)
            }
            // DuckDB refuses a whole file whose `crs` is text.
            stated => crs::to_projjson(stated).or_else(|| {
                layer.warnings.add(format!("GeoParquet wants PROJJSON, and there is none for the CRS {stated}; other readers will take it as unknown, unless --crs declares it as PROJJSON or WKT2"));
                if let Crs::Code(text) | Crs::Text(text) | Crs::ProjJson(text) = stated {
                    crs_text = Some(text.clone());
                }
                Some(Value::Null)
            }),
        };
        Ok(GeometryColumn { index, described, projjson, crs_text, in_file: Contents::default() })
    }

    pub(super) fn logical_type(&self) -> LogicalType {
        let crs = self.projjson.as_ref().map(|crs| match crs {
            Value::Null if self.described.crs.srid().is_some() => self.described.crs.to_string(),
            Value::Null => UNKNOWN_CRS.to_owned(),
            object => object.to_string(),
        });
        geospatial::logical_type(crs, self.described.edges.as_deref())
    }

    /// Counts a row group in, and returns its statistics.
    pub(super) fn add_row_group(&mut self, contents: Contents) -> GeospatialStatistics {
        let bbox =
            self.planar_box(&contents).map(|b| BoundingBox::new(b.xmin, b.xmax, b.ymin, b.ymax));
        let types = contents.types.iter().map(|ty| ty.iso_code() as i32).collect();
        self.in_file = std::mem::take(&mut self.in_file).with(contents);
        GeospatialStatistics::new(bbox, Some(types))
    }

    /// Curved edges leave the box of their vertices, so they get none.
    fn planar_box(&self, contents: &Contents) -> Option<Bbox> {
        Some(contents.bbox).filter(|bbox| {
            self.described.edges.is_none() && bbox.to_array().iter().all(|edge| edge.is_finite())
        })
    }

    pub(super) fn metadata(&self, layer: &Layer, covering: Option<&str>) -> Value {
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
        set(CRS_TEXT_KEY, self.crs_text.clone().map(Value::from));
        let mut edges = self.described.edges.as_deref();
        if let Some(kind) = edges.filter(|&edges| is_v1 && edges != "spherical") {
            layer
                .warnings
                .add(format!("GeoParquet 1.1 has no {kind} edges, so they are declared spherical"));
            edges = Some("spherical");
        }
        set("edges", edges.map(Value::from));
        set("epoch", self.described.epoch.map(Value::from));
        set("bbox", self.planar_box(&self.in_file).map(|bbox| json!(bbox.to_array())));
        let paths = |name| {
            EDGES.iter().map(|&edge| (edge.to_owned(), json!([name, edge]))).collect::<Map<_, _>>()
        };
        set("covering", covering.map(|name| json!({ "bbox": paths(name) })));
        column
    }
}
