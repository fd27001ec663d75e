//! One folder for each format. None knows another.

pub(crate) mod arrow;
pub(crate) mod csv;
pub(crate) mod flatgeobuf;
pub(crate) mod geojson;
pub(crate) mod geopackage;
pub(crate) mod geoparquet;
pub(crate) mod shapefile;
pub(crate) mod text_table;
pub(crate) mod unsupported;
