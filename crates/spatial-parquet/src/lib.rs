#![doc = include_str!("../README.md")]

mod descriptor;
mod error;
mod location;
mod options;
mod packed;
mod portable;
mod read;
#[cfg(feature = "object-store")]
mod remote;
mod seal;
mod simple;
mod write;

pub use descriptor::FORMAT_VERSION;
pub use error::{Error, ErrorKind, Result};
pub use geoschema::Bbox;
pub use geoschema::arrow::{Crs, GeometryField};
pub use location::find_files;
pub use options::{Codec, Compression, Layout, Scale, Sort, WriteOptions};
pub use read::{
    ColumnInfo, GeometryBatch, GeometryInfo, Info, PageInfo, Query, ReadStats, Reader,
    RowGroupInfo, Scan, Source, Verification,
};
#[cfg(feature = "object-store")]
pub use remote::AsyncReader;
pub use simple::{read_geometries, write_geometries};
pub use write::{WriteSummary, Writer};
pub use {arrow_array, arrow_schema, bytes, geo, geoschema, parquet};

/// Lets the fuzzer at a page without a file around it.
#[cfg(fuzzing)]
#[doc(hidden)]
pub fn decode_page(bytes: &[u8], rows: usize) -> Result<geoschema::Columns> {
    packed::page::decode(bytes, rows)
}
