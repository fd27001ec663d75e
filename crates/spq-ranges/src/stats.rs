//! Counts of what has been read.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// What a scan has read so far. Bytes and requests include those of opening the file. In
/// GeoParquet a row group counts as a page, and other formats have none.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReadStats {
    /// Pages of the primary geometry that were decoded.
    pub pages_read: u64,
    /// Pages of the primary geometry that there are.
    pub pages_total: u64,
    /// Bytes fetched, of all columns and indexes.
    pub bytes_read: u64,
    /// Byte ranges fetched.
    pub requests: u64,
}

/// Adds two scans' counts.
pub fn add_stats(mut a: ReadStats, b: ReadStats) -> ReadStats {
    a.pages_read += b.pages_read;
    a.pages_total = a.pages_total.saturating_add(b.pages_total);
    a.bytes_read += b.bytes_read;
    a.requests += b.requests;
    a
}

/// What several threads have read.
#[derive(Debug, Default)]
pub struct Counters {
    /// Pages decoded.
    pub pages: AtomicU64,
    /// Bytes fetched.
    pub bytes: AtomicU64,
    /// Ranges fetched.
    pub requests: AtomicU64,
}

impl Counters {
    /// Adds the counts so far to `stats`.
    pub fn add_to(&self, stats: &mut ReadStats) {
        stats.pages_read += self.pages.load(Relaxed);
        stats.bytes_read += self.bytes.load(Relaxed);
        stats.requests += self.requests.load(Relaxed);
    }
}
