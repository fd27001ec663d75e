//! What the readers of a file's row groups share.

use std::sync::Arc;

use spq_select::Region;

use super::bounds::Bounds;
use super::file::ParquetFile;
use crate::report::Report;
use crate::table::from_arrow::Converter;

/// The file, the selection and the limits on memory of one scan.
pub(super) struct ScanContext {
    pub file: ParquetFile,
    pub converter: Converter,
    pub bounds: Bounds,
    pub region: Option<Region>,
    /// The most rows that are needed of any row group.
    pub most_rows: usize,
    /// The most bytes to fetch at once for a row group.
    pub budget: u64,
    /// The bytes that a batch should take.
    pub batch_bytes: usize,
    /// The most bytes that one leaf may add to a batch.
    pub most_leaf_bytes: usize,
    /// How many threads may share one row group.
    pub threads: usize,
    /// The most bytes that those threads may decompress ahead.
    pub bytes_ahead: f64,
    /// The most bytes that the readers of one row group's leaves may hold.
    pub most_resident: f64,
    pub temp_store: spq_storage::TempStore,
    pub report: Arc<Report>,
}
