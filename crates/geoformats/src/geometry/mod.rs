//! Geometry in its encodings: WKB, WKT and GeoArrow's lists.

pub(crate) mod cell;
mod column;
pub(crate) mod curves;
pub(crate) mod geoarrow;
pub(crate) mod geojson;
pub(crate) mod precision;
pub(crate) mod rewind;
pub(crate) mod wkb_out;
pub(crate) mod wkt;

pub(crate) const NO_POSITION: &str = "rows with no coordinates get a null geometry";

pub(crate) use column::{
    as_iso, dims_of, field, to_columns, to_wkb, types_of, unused_name, wkb_array,
};
