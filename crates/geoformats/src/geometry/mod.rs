//! Geometry in its encodings: WKB, WKT and GeoArrow's lists.

mod column;
pub(crate) mod geoarrow;
pub(crate) mod precision;
pub(crate) mod wkb_out;
pub(crate) mod wkt;

pub(crate) use column::{check, field, normalise, to_columns, to_wkb, unused_name, wkb_array};
