use std::collections::BTreeSet;

use arrow_schema::SchemaRef;
use geoschema::{Bbox, GeometryType};

/// The box of rows that may be anywhere.
pub const UNKNOWN_BOX: Bbox = Bbox::new(f64::NAN, f64::NAN, f64::NAN, f64::NAN);

/// What is known of one input, in any format.
#[derive(Debug, Clone)]
pub struct Outline {
    /// The format's name, for people.
    pub format: &'static str,
    /// The columns.
    pub schema: SchemaRef,
    /// The number of rows.
    pub rows: u64,
    /// The number of row groups, in a format that has them.
    pub row_groups: usize,
    /// The pages of the primary geometry. In GeoParquet, a row group counts as one.
    pub pages: u64,
    /// A box that is sure to hold the primary geometry: NaN where unknown, and `None` if it has no
    /// coordinates.
    pub bounds: Option<Bbox>,
    /// The box that the input claims, which may be out of date.
    pub stated_extent: Option<Bbox>,
    /// The primary geometry's types.
    pub types: Option<BTreeSet<GeometryType>>,
    /// Its number of vertices.
    pub vertices: Option<u64>,
    /// By column, in a format that keeps them apart.
    pub column_bytes: Vec<u64>,
    /// Whether the input says itself where its geometry is, so that no option changes that.
    pub is_marked: bool,
}

/// The box around boxes of the kind of [`Outline::bounds`].
pub fn around(boxes: impl IntoIterator<Item = Option<Bbox>>) -> Option<Bbox> {
    let known =
        |bbox: Bbox| Some(bbox).filter(|bbox| !bbox.to_array().iter().any(|edge| edge.is_nan()));
    let all = boxes.into_iter().flatten().map(known).reduce(|a, b| Some(a?.union(&b?)));
    all.map(|all| all.unwrap_or(UNKNOWN_BOX))
}
