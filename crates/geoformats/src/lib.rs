#![doc = include_str!("../README.md")]

mod arrow_ipc;
mod as_text;
mod crs;
mod csv;
mod error;
mod flatgeobuf;
mod format;
mod geoarrow;
mod geojson;
mod geometry;
mod geopackage;
mod geoparquet;
mod infer;
mod input;
mod json_values;
mod options;
mod output;
mod precision;
mod reader;
mod report;
mod rows;
mod shapefile;
mod spool;
mod text;
mod union;
mod wkb_out;
mod wkt;
mod writer;

pub use error::{Error, ErrorKind, Place, Result};
pub use format::Format;
pub use geoschema::arrow::Crs;
pub use options::{GeoParquetVersion, ReadOptions, WriteOptions};
pub use precision::round_coordinates;
pub use reader::Reader;
pub use union::Union;
pub use writer::{WriteSummary, Writer};

/// A CRS as a person would name it: `EPSG:25830`, `25830`, an OGC URN, WKT or PROJJSON.
pub fn parse_crs(text: &str) -> Result<Crs> {
    let crs =
        if text.eq_ignore_ascii_case("unknown") { Crs::Unknown } else { crs::from_name(text) };
    match &crs {
        Crs::Text(text) if !text.contains(['[', '(']) => Err(Error::argument(format!(
            "`{text}` is not a code such as EPSG:4326, nor WKT or PROJJSON"
        ))),
        _ => Ok(crs),
    }
}
