//! Geometry columns in Arrow: binary fields of WKB with the `geoarrow.wkb` extension type.

mod array;
mod field;
pub mod lists;

pub use array::WkbArray;
pub use field::{Crs, GeometryField, PRIMARY_KEY, is_geometry, primary_column, projjson_code};
