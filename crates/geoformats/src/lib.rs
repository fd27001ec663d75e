#![doc = include_str!("../README.md")]

mod arrow_ipc;
mod crs;
mod error;
mod format;
mod geoarrow;
mod geojson;
mod geometry;
mod geoparquet;
mod input;
mod json_values;
mod options;
mod output;
mod reader;
mod report;
mod writer;

pub use error::{Error, ErrorKind, Place, Result};
pub use format::Format;
pub use geoschema::arrow::Crs;
pub use options::{GeoParquetVersion, ReadOptions, WriteOptions};
pub use reader::Reader;
pub use writer::{WriteSummary, Writer};
