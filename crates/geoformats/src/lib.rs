#![doc = include_str!("../README.md")]

mod crs;
mod error;
mod files;
mod format;
mod formats;
mod geometry;
mod interface;
mod limits;
mod options;
mod reader;
mod recognise;
mod report;
mod reproject;
mod table;
mod text;
mod writer;

pub use error::{Error, ErrorKind, Place, Result};
pub use format::Format;
pub use geometry::precision::round_coordinates;
pub use geometry::rewind::rewind_rings;
pub use geoschema::arrow::Crs;
pub use options::{ColumnType, GeoParquetVersion, ReadOptions, WriteOptions};
pub use reader::Reader;
pub use report::IGNORED_NAMES;
pub use reproject::{Reprojected, Reprojection, Transformer};
pub use spq_select::{Comparison, Filter, Mask, Operand, Query, QueryError};
pub use spq_storage::ReadStats;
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

/// The CRS as the PROJJSON that GeoParquet is given, if it is stated and can be put so.
pub fn projjson_crs(crs: &Crs) -> Option<Crs> {
    crs::to_projjson(crs).map(|object| Crs::ProjJson(object.to_string()))
}

/// Whether coordinates mean the same in two CRSs, however each is spelled.
pub fn same_crs(a: &Crs, b: &Crs) -> bool {
    crs::same(a, b)
}

/// A mask from WKT, hexadecimal WKB or a GeoJSON geometry. Unless that has an SRID, the mask fits data in any CRS.
pub fn parse_mask(text: &str) -> Result<Mask> {
    let (text, mut wkb) = (text.trim(), Vec::new());
    let read = geometry::cell::shape(text, &mut wkb, &report::Warnings::default());
    read.map_err(|error| Error::argument(format!("the mask cannot be read: {error}")))?;
    let crs =
        geometry::cell::srid(text).map_or(Crs::Unknown, |srid| Crs::Code(format!("EPSG:{srid}")));
    Ok(Mask::from_wkb([wkb])?.crs(crs))
}
