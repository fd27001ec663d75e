//! The file, the query and the memory limits that all row groups share.

use std::sync::Arc;

use spq_select::Region;

use super::bounds::Bounds;
use super::file::ParquetFile;
use crate::report::Report;
use crate::table::from_arrow::Converter;

/// What all row groups of a file are read by.
pub(super) struct Reading {
    pub file: ParquetFile,
    pub converter: Converter,
    pub bounds: Bounds,
    pub region: Option<Region>,
    /// The most rows that are needed of any row group.
    pub most_rows: usize,
    /// The most bytes to fetch at once for a row group.
    pub budget: u64,
    /// What a batch should take, and the most that one leaf may bring to it.
    pub batch_bytes: usize,
    pub most_leaf_bytes: usize,
    /// The threads that may share a row group, the bytes that they may decompress ahead, and the most
    /// that its columns' readers may hold.
    pub threads: usize,
    pub bytes_ahead: f64,
    pub most_resident: f64,
    pub report: Arc<Report>,
}
