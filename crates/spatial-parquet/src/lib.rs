#![doc = include_str!("../README.md")]
// WebAssembly gets only the reader's core, which shares some modules with the writer.
#![cfg_attr(target_family = "wasm", allow(dead_code))]

mod decode;
mod descriptor;
mod error;
#[cfg(not(target_family = "wasm"))]
mod folder;
mod options;
mod overview;
#[cfg(not(target_family = "wasm"))]
mod overview_writer;
mod packed;
mod portable;
#[cfg(not(target_family = "wasm"))]
mod read;
mod seal;
#[cfg(not(target_family = "wasm"))]
mod simple;
#[cfg(not(target_family = "wasm"))]
mod write;

pub use decode::{
    ColumnInfo, GeometryBatch, GeometryInfo, Info, PageInfo, PushOpener, PushReader, PushScan,
    RowGroupInfo,
};
pub use descriptor::FORMAT_VERSION;
pub use error::{Error, ErrorKind, Result};
#[doc(hidden)]
#[cfg(not(target_family = "wasm"))]
pub use folder::{begin_with_samples, commit_files, update_index};
pub use geoschema::Bbox;
pub use geoschema::arrow::{Crs, GeometryField};
pub use options::{Codec, Compression, Effort, Layout, Scale, Sort, WriteOptions};
pub use overview::{LevelInfo, OverviewInfo};
#[doc(hidden)]
pub use overview::{plan::check_resolution, push as push_overviews};
#[cfg(not(target_family = "wasm"))]
pub use overview_writer::folder::update_overviews;
#[cfg(feature = "object-store")]
pub use read::AsyncReader;
#[doc(hidden)]
#[cfg(not(target_family = "wasm"))]
pub use read::Drawing;
#[cfg(not(target_family = "wasm"))]
pub use read::{GeneralisedScan, Reader, Scan, ScanJob, Verification, find_files, scan};
#[cfg(not(target_family = "wasm"))]
pub use simple::{read_geometries, write_geometries};
pub use spq_ranges::{ReadStats, Step};
pub use spq_select::{Comparison, Filter, Mask, Operand, Query, QueryError};
#[cfg(not(target_family = "wasm"))]
pub use spq_storage::{Opening, Source};
#[cfg(not(target_family = "wasm"))]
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
