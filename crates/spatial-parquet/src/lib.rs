#![doc = include_str!("../README.md")]

mod decode;
mod descriptor;
mod error;
mod folder;
mod options;
mod packed;
mod portable;
mod read;
mod seal;
mod simple;
mod write;

pub use decode::{
    ColumnInfo, GeometryBatch, GeometryInfo, Info, PageInfo, PushOpener, PushReader, PushScan,
    RowGroupInfo,
};
pub use descriptor::FORMAT_VERSION;
pub use error::{Error, ErrorKind, Result};
#[doc(hidden)]
pub use folder::commit_files;
pub use geoschema::Bbox;
pub use geoschema::arrow::{Crs, GeometryField};
pub use options::{Codec, Compression, Effort, Layout, Scale, Sort, WriteOptions};
#[cfg(feature = "object-store")]
pub use read::AsyncReader;
pub use read::{Reader, Scan, ScanJob, Verification, find_files, scan};
pub use simple::{read_geometries, write_geometries};
pub use spq_ranges::{ReadStats, Step};
pub use spq_select::{Comparison, Filter, Mask, Operand, Query, QueryError};
pub use spq_storage::{Opening, Source};
pub use write::{Sorter, WriteSummary, Writer};
pub use {arrow_array, arrow_schema, bytes, geo, geoschema, parquet};

/// Decodes a page with no file around it. Only the fuzzer's build has this.
#[cfg(fuzzing)]
pub fn decode_page(
    bytes: &[u8],
    rows: usize,
    wanted: std::ops::Range<usize>,
) -> Result<geoschema::Columns> {
    packed::decode::Page::open(bytes, rows)?.decode(&[wanted])
}
