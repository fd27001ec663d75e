//! What the map's page is told, in JSON, by `spq view` and by the reader in a browser.

use arrow_array::{Array, RecordBatch};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::Schema;
use geoschema::arrow::is_geometry;
use geoschema::{Bbox, GeometryType, Kind};
use serde_json::{Value, json};
use spq_columns::{Result, value_type};

use crate::projection::Projection;
use crate::tile::Layer;
use crate::tile_id::MAX_ZOOM;

/// A click looks for features within each of these many pixels in turn, until it finds some.
pub const CLICK_PIXELS: [f64; 3] = [0.5, 3.0, 8.0];
/// The most features that a click shows.
pub const CLICK_FEATURES: u64 = 20;
/// The name of the layer in the page's tiles.
pub const LAYER_NAME: &str = "features";

/// What the page shows of a table, and needs for its controls.
#[allow(missing_docs, reason = "most fields name themselves")]
pub struct Description<'a> {
    pub name: &'a str,
    pub table: &'a Schema,
    pub rows: u64,
    /// The box of the data that the map starts with.
    pub focus: Bbox,
    /// The types of the primary geometry, if they are known.
    pub types: Option<&'a [GeometryType]>,
    pub overview_columns: &'a [String],
    /// Why the data is drawn in its own plane, if it is.
    pub plane: Option<&'a str>,
}

impl Description<'_> {
    /// TileJSON 3.0 for tiles at `url`, with the description as its member `spq`.
    pub fn tile_json(&self, url: &str, layer: &Layer, projection: &Projection) -> Value {
        let flat = self
            .table
            .fields()
            .iter()
            .filter(|own| !is_geometry(own) && !value_type(own.data_type()).is_nested());
        let may_be_point = |own: &GeometryType| {
            matches!(own.kind, Kind::Point | Kind::MultiPoint | Kind::GeometryCollection)
        };
        json!({
            "tilejson": "3.0.0",
            "name": self.name,
            "tiles": [url],
            "minzoom": 0,
            "maxzoom": MAX_ZOOM,
            "bounds": projection.shown(self.focus).to_array(),
            "vector_layers": [layer.to_json([0, MAX_ZOOM])],
            "spq": {
                "rows": self.rows,
                "columns": Vec::from_iter(flat.map(|own| own.name())),
                "overviewColumns": self.overview_columns,
                "hasPoints": self.types.is_none_or(|types| types.iter().any(may_be_point)),
                "plane": self.plane,
            },
        })
    }
}

/// Each row as a list of its attributes' names and values. A value is text, or null.
pub fn rows_as_text(batch: &RecordBatch) -> Result<Vec<Value>> {
    let (options, mut rows) =
        (FormatOptions::new().with_null("null"), vec![Vec::new(); batch.num_rows()]);
    for (field, column) in
        batch.schema_ref().fields().iter().zip(batch.columns()).filter(|(own, _)| !is_geometry(own))
    {
        let (text, nulls) = (ArrayFormatter::try_new(column, &options)?, column.logical_nulls());
        for (row, pairs) in rows.iter_mut().enumerate() {
            let is_valid = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
            pairs.push(json!([field.name(), is_valid.then(|| text.value(row).to_string())]));
        }
    }
    Ok(rows.into_iter().map(Value::from).collect())
}
