#![doc = include_str!("../README.md")]

mod crs;
mod error;
mod files;
mod format;
mod formats;
mod geometry;
mod interface;
mod options;
mod reader;
mod report;
mod table;
mod text;
mod writer;

pub use error::{Error, ErrorKind, Place, Result};
pub use format::Format;
pub use geometry::precision::round_coordinates;
pub use geometry::rewind::rewind_rings;
pub use geoschema::arrow::Crs;
pub use options::{GeoParquetVersion, ReadOptions, WriteOptions};
pub use reader::Reader;
pub use table::union::Union;
pub use writer::{WriteSummary, Writer};

/// A CRS as a person would name it: `EPSG:25830`, `25830`, an OGC URN, WKT or PROJJSON.
pub fn parse_crs(text: &str) -> Result<Crs> {
    let crs =
        if text.eq_ignore_ascii_case("unknown") { Crs::Unknown } else { crs::from_name(text) };
    match &crs {
        Crs::Text(text) if !text.contains(['[', '(']) && crs.srid().is_none() => {
            Err(Error::argument(format!(
                "`{text}` is not a code such as EPSG:4326, nor WKT or PROJJSON"
            )))
        }
        _ => Ok(crs),
    }
}
