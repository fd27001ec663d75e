#![doc = include_str!("../README.md")]

mod descriptor;
mod error;
mod options;
mod packed;
mod read;
mod seal;
mod simple;
mod write;

pub use descriptor::FORMAT_VERSION;
pub use error::{Error, ErrorKind, Result};
pub use geoschema::Bbox;
pub use geoschema::arrow::{Crs, GeometryField};
pub use options::{Codec, Compression, Layout, Sort, WriteOptions};
pub use read::{
    ColumnInfo, GeometryBatch, GeometryInfo, Info, Query, ReadStats, Reader, Scan, Source,
};
pub use simple::{read_geometries, write_geometries};
pub use write::{WriteSummary, Writer};
pub use {arrow_array, arrow_schema, bytes, geo, geoschema, parquet};
