//! The JSON in the footer that makes a Parquet file Spatial Parquet.

use std::collections::BTreeMap;

use arrow_schema::{DataType, Field};
use geoschema::{Bbox, GeometryType};
use serde::{Deserialize, Serialize};
use spq_select::Edges;

use crate::{Error, ErrorKind, Result};

/// The version of the file format that this release writes. It also reads every earlier one.
pub const FORMAT_VERSION: u32 = 3;

pub(crate) const KEY: &str = "spatial_parquet";
pub(crate) const CREATED_BY: &str = "spatial-parquet version ";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Descriptor {
    pub version: u32,
    pub layout: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub codec: Option<String>,
    pub sort: String,
    pub primary: String,
    pub columns: Vec<GeometryColumn>,
    /// Whether a block of overviews lies just before the seal.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub overviews: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct GeometryColumn {
    pub name: String,
    pub nullable: bool,
    /// The Arrow field's metadata, which holds the CRS.
    pub metadata: BTreeMap<String, String>,
    #[serde(flatten)]
    pub tally: Tally,
}

/// What some rows of a geometry column hold.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tally {
    /// ISO WKB codes, rising.
    pub types: Vec<u32>,
    pub vertices: u64,
    pub pages: u64,
    /// The most vertices in one that has several rows, or 0 if the file does not say.
    #[serde(default)]
    pub largest_page: u64,
    /// Whether any x or y is NaN, which boxes do not show, if the file says.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub has_nan: Option<bool>,
    /// For the primary column of a portable file with spherical edges: [`Edges::reach`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reach: Option<[f64; 2]>,
}

impl Descriptor {
    pub(crate) fn parse(json: &str) -> Result<Descriptor> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        let invalid = |error| Error::damaged(format!("its `{KEY}` metadata is invalid: {error}"));
        let parsed = serde_json::from_str::<Descriptor>(json);
        // A newer file may have members of other types.
        let version = match &parsed {
            Ok(parsed) => parsed.version.into(),
            Err(_) => serde_json::from_str::<Versioned>(json).map_err(invalid)?.version,
        };
        if version > FORMAT_VERSION.into() {
            let cause = format!(
                "the file has format version {version}, and this release reads up to version {FORMAT_VERSION}; upgrade to read it"
            );
            return Err(Error::new(ErrorKind::NewerVersion, cause));
        }
        parsed.map_err(invalid)
    }
}

impl GeometryColumn {
    pub(crate) fn new(field: &Field) -> GeometryColumn {
        let metadata =
            field.metadata().iter().map(|(key, value)| (key.clone(), value.clone())).collect();
        GeometryColumn {
            name: field.name().clone(),
            nullable: field.is_nullable(),
            metadata,
            tally: Tally::default(),
        }
    }

    /// The field as readers see it.
    pub(crate) fn field(&self) -> Field {
        Field::new(&self.name, DataType::Binary, self.nullable).with_metadata(self.metadata.clone())
    }
}

impl Tally {
    pub(crate) fn of_page(columns: &geoschema::Columns) -> Tally {
        let seen = columns.as_raw().types.iter().fold(0u32, |seen, code| seen | 1 << (code & 31));
        let types =
            (0..32).filter(|code| seen >> code & 1 == 1).filter_map(GeometryType::from_code);
        let has_nan = |values: &[f64]| values.iter().fold(false, |any, value| any | value.is_nan());
        Tally {
            types: types.map(GeometryType::iso_code).collect(),
            vertices: columns.x().len() as u64,
            pages: 1,
            largest_page: if columns.len() > 1 { columns.x().len() as u64 } else { 0 },
            has_nan: Some(has_nan(columns.x()) || has_nan(columns.y())),
            reach: None,
        }
    }

    pub(crate) fn add(&mut self, other: &Tally) {
        if self.types != other.types {
            self.types.extend(&other.types);
            self.types.sort_unstable();
            self.types.dedup();
        }
        self.has_nan = match (self.pages, other.pages) {
            (0, _) => other.has_nan,
            (_, 0) => self.has_nan,
            _ => self.has_nan.zip(other.has_nan).map(|(own, other)| own || other),
        };
        self.vertices = self.vertices.saturating_add(other.vertices);
        self.pages = self.pages.saturating_add(other.pages);
        self.largest_page = self.largest_page.max(other.largest_page);
        let reaches = self.reach.into_iter().chain(other.reach);
        self.reach = reaches.reduce(|[x, y], other| [x.max(other[0]), y.max(other[1])]);
    }
}

impl<'a> std::iter::Sum<&'a Tally> for Tally {
    fn sum<I: Iterator<Item = &'a Tally>>(tallies: I) -> Tally {
        let mut all = Tally::default();
        tallies.for_each(|own| all.add(own));
        all
    }
}

/// The box of a page, or `None` if no window can touch it.
pub(crate) fn page_box(columns: &geoschema::Columns, edges: Edges) -> Option<Bbox> {
    Some(edges.bbox_of_rows(columns, 0..columns.len())).filter(|bbox| !bbox.is_empty())
}
