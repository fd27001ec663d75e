//! What footers say.

use std::collections::BTreeMap;

use arrow_schema::{DataType, Field};
use geoschema::arrow::{is_geometry, primary_column};
use geoschema::{Bbox, GeometryType};
use serde_json::{Value, json};
use spq_columns::user_metadata;
use spq_select::{Outline, around};

use super::dataset::Dataset;
use crate::descriptor::Tally;
use crate::{Codec, Crs, GeometryField, Layout, Sort};

/// A summary of a file or dataset. A property that is not stated, or on which files differ, is `None`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Info {
    /// The format version.
    pub version: Option<u32>,
    /// How geometry is laid out.
    pub layout: Option<Layout>,
    /// How packed coordinates are encoded.
    pub codec: Option<Codec>,
    /// The order of rows.
    pub sort: Option<Sort>,
    /// The number of files.
    pub files: usize,
    /// Their size.
    pub bytes: u64,
    /// The number of rows.
    pub rows: u64,
    /// The number of row groups.
    pub row_groups: usize,
    /// The box around the primary geometry, unless all of it is null or empty or statistics are missing.
    pub extent: Option<Bbox>,
    /// The position of the primary geometry among `columns`.
    pub primary: usize,
    /// Every top-level column.
    pub columns: Vec<ColumnInfo>,
    /// What the data's publisher says of it, such as its licence. Programs' own keys are left out.
    pub metadata: BTreeMap<String, String>,
}

/// One top-level column.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ColumnInfo {
    /// Its name.
    pub name: String,
    /// Its type as readers see it.
    pub data_type: DataType,
    /// Its pages' size in the file.
    pub bytes: u64,
    /// More, if it holds geometry.
    pub geometry: Option<GeometryInfo>,
}

/// One geometry column.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct GeometryInfo {
    /// Its CRS, edges and epoch.
    pub field: GeometryField,
    /// The types of its rows.
    pub types: Option<Vec<GeometryType>>,
    /// The number of vertices.
    pub vertices: Option<u64>,
    /// The number of pages.
    pub pages: Option<u64>,
    /// Whether any x or y is NaN, if the files say.
    pub has_nan: Option<bool>,
}

/// One page of the primary geometry.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct PageInfo {
    /// The box that the index has for it, unless it has no coordinates or no statistics.
    pub bbox: Option<Bbox>,
    /// The number of rows.
    pub rows: usize,
    /// Its size as stored. In the portable layout it is an estimate.
    pub bytes: u64,
}

/// Where a row group is.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct RowGroupInfo {
    /// The path or URL of its file.
    pub file: String,
    /// Its position in that file.
    pub index: usize,
    /// All its rows, whether or not they match.
    pub rows: u64,
    /// Its size as stored.
    pub bytes: u64,
    /// The columns that come from `key=value` folders, each with this file's value as text.
    pub folders: Vec<(String, Option<String>)>,
}

impl ColumnInfo {
    fn new(field: &Field, bytes: u64, geometry: Option<GeometryInfo>) -> ColumnInfo {
        let (name, data_type) = (field.name().clone(), field.data_type().clone());
        ColumnInfo { name, data_type, bytes, geometry }
    }

    /// A geometry column's size over its vertices, if it has some.
    pub fn bytes_per_vertex(&self) -> Option<f64> {
        let vertices =
            self.geometry.as_ref()?.vertices.filter(|&vertices| vertices > 0 && self.bytes > 0)?;
        Some(self.bytes as f64 / vertices as f64)
    }

    fn to_json(&self) -> Value {
        let mut column =
            json!({ "name": self.name, "type": self.data_type.to_string(), "bytes": self.bytes });
        if let Some(GeometryInfo { field, types, vertices, pages, .. }) = &self.geometry {
            column["type"] = json!("geometry");
            column["types"] = json!(
                types
                    .as_ref()
                    .map(|types| types.iter().map(ToString::to_string).collect::<Vec<_>>())
            );
            column["crs"] = match &field.crs {
                Crs::Absent => json!("OGC:CRS84"),
                Crs::ProjJson(text) => serde_json::from_str(text).unwrap_or_default(),
                Crs::Code(text) | Crs::Text(text) => json!(text),
                _ => Value::Null,
            };
            column["edges"] = json!(field.edges.as_deref().unwrap_or("planar"));
            column["epoch"] = json!(field.epoch);
            column["pages"] = json!(pages);
            column["vertices"] = json!(vertices);
            column["bytes_per_vertex"] = json!(self.bytes_per_vertex());
        }
        column
    }
}

/// Describes one file of any format. An outline does not have the file's size, so `bytes` is 0.
impl From<&Outline> for Info {
    fn from(outline: &Outline) -> Info {
        let primary = primary_column(&outline.schema).unwrap_or_default();
        let column = |(index, field): (usize, &arrow_schema::FieldRef)| {
            let own = Some(outline).filter(|_| index == primary);
            let geometry = GeometryField::from_field(field)
                .ok()
                .filter(|_| is_geometry(field))
                .map(|field| GeometryInfo {
                    field,
                    types: own.and_then(|own| Some(own.types.as_ref()?.iter().copied().collect())),
                    vertices: own.and_then(|own| own.vertices),
                    pages: None,
                    has_nan: None,
                });
            let bytes = outline.column_bytes.get(index).copied().unwrap_or(0);
            ColumnInfo::new(field, bytes, geometry)
        };
        Info {
            version: None,
            layout: None,
            codec: None,
            sort: None,
            files: 1,
            bytes: 0,
            rows: outline.rows,
            row_groups: outline.row_groups,
            extent: outline.stated_extent.or(outline.bounds).filter(|all| !all.is_empty()),
            primary,
            metadata: user_metadata(&outline.schema),
            columns: outline.schema.fields().iter().enumerate().map(column).collect(),
        }
    }
}

impl Info {
    /// All of this as a JSON object, with the primary geometry's properties also at the top level.
    pub fn to_json(&self) -> String {
        let primary = self.columns[self.primary].to_json();
        let mut info = json!({
            "version": self.version,
            "layout": self.layout.map(|layout| layout.to_string()),
            "codec": self.codec.map(|codec| codec.to_string()),
            "sort": self.sort.map(|sort| sort.to_string()),
            "files": self.files,
            "bytes": self.bytes,
            "rows": self.rows,
            "row_groups": self.row_groups,
            "extent": self.extent.map(Bbox::to_array),
            "primary_column": primary["name"],
        });
        for key in ["types", "crs", "pages", "vertices", "bytes_per_vertex"] {
            info[key] = primary[key].clone();
        }
        info["metadata"] = json!(self.metadata);
        info["columns"] = self.columns.iter().map(ColumnInfo::to_json).collect();
        format!("{info:#}")
    }
}

/// The value on which all agree.
fn common<T: PartialEq>(mut values: impl Iterator<Item = Option<T>>) -> Option<T> {
    let first = values.next()??;
    values.all(|value| value.as_ref() == Some(&first)).then_some(first)
}

/// The box around the primary geometry, as [`Outline::bounds`] has it.
pub(crate) fn bounds(dataset: &Dataset) -> Option<Bbox> {
    around(
        dataset
            .files
            .iter()
            .flat_map(|file| file.groups_with_rows().map(|group| file.group_box(group))),
    )
}

pub(crate) fn outline(dataset: &Dataset) -> Outline {
    let info = describe(dataset);
    let geometry = info.columns[info.primary].geometry.as_ref();
    Outline {
        format: "Spatial Parquet",
        schema: dataset.schema.clone(),
        rows: info.rows,
        row_groups: info.row_groups,
        pages: dataset.pages(),
        bounds: bounds(dataset),
        stated_extent: None,
        types: geometry.and_then(|own| own.types.clone()).map(|types| types.into_iter().collect()),
        vertices: geometry.and_then(|own| own.vertices),
        column_bytes: info.columns.iter().map(|column| column.bytes).collect(),
        is_marked: true,
    }
}

pub(crate) fn describe(dataset: &Dataset) -> Info {
    let files = || dataset.files.iter();
    // Another tool's file may have kept our totals and dropped rows.
    let is_counted = files().all(|file| file.seal.is_some());
    let groups = || {
        files().flat_map(|file| (0..file.metadata.num_row_groups()).map(move |group| (file, group)))
    };
    let column = |(index, field): (usize, &arrow_schema::FieldRef)| {
        let chunks = groups().flat_map(|(file, group)| {
            &file.metadata.row_group(group).columns()
                [file.columns.get(index).map_or(0..0, |column| column.leaves.clone())]
        });
        let geometry = dataset.files[0].described(index).map(|_| {
            let tally: Tally = files().filter_map(|file| Some(&file.described(index)?.tally)).sum();
            GeometryInfo {
                field: GeometryField::from_field(field)
                    .unwrap_or_else(|_| GeometryField::new(Crs::Unknown)),
                types: is_counted.then(|| {
                    tally.types.into_iter().filter_map(GeometryType::from_iso_code).collect()
                }),
                vertices: is_counted.then_some(tally.vertices),
                pages: is_counted.then_some(tally.pages),
                has_nan: tally.has_nan.filter(|_| is_counted),
            }
        });
        let bytes = chunks.map(|chunk| chunk.compressed_size() as u64).sum();
        ColumnInfo::new(field, bytes, geometry)
    };
    Info {
        version: files().map(|file| file.descriptor.version).max(),
        layout: common(files().map(|file| Some(file.layout))),
        codec: common(files().map(|file| file.descriptor.codec.as_ref()?.parse().ok())),
        sort: common(files().map(|file| file.descriptor.sort.parse().ok())),
        files: dataset.files.len(),
        bytes: files().map(|file| file.location.size).sum(),
        rows: files().map(|file| file.rows()).sum(),
        row_groups: groups().count(),
        extent: bounds(dataset).filter(|all| !all.is_empty()),
        primary: dataset.files[0].primary,
        metadata: user_metadata(&dataset.schema),
        columns: dataset.schema.fields().iter().enumerate().map(column).collect(),
    }
}
