//! The rows of a row group while they gather in memory, and how large it may grow.

use arrow_array::ArrayRef;
use spq_columns::limits::MEMORY_PER_LEAF;
use spq_columns::total_bytes;

const MAX_ROWS: usize = 1 << 17;
/// The bytes of a row group's arrays, unless the memory is short or the table is wide.
pub(super) const USUAL_BYTES: usize = 32 << 20;
const MIN_BYTES: usize = 8 << 20;
/// A wide table's row groups grow to give each leaf this many bytes. In a smaller column chunk, a dictionary
/// and the footer's entry start to count.
const LEAF_BYTES: usize = MEMORY_PER_LEAF / 8;
const MAX_WIDE_BYTES: usize = 512 << 20;

/// The bytes at which a row group is full. It is held both as it came and as its pages, so it gets half of `memory`.
pub(super) fn max_bytes(memory: usize, leaves: usize) -> usize {
    let for_leaves = leaves.saturating_mul(LEAF_BYTES).min(MAX_WIDE_BYTES);
    (memory / 2).clamp(MIN_BYTES, USUAL_BYTES).max(for_leaves)
}

#[derive(Default)]
pub(super) struct RowGroup {
    /// Each column's arrays.
    pub columns: Vec<Vec<ArrayRef>>,
    rows: usize,
    pub bytes: usize,
}

impl RowGroup {
    /// Takes one array for each column.
    pub(super) fn add(&mut self, arrays: Vec<ArrayRef>) {
        self.rows += arrays[0].len();
        self.bytes += total_bytes(&arrays);
        self.columns.resize(arrays.len(), Vec::new());
        self.columns.iter_mut().zip(arrays).for_each(|(column, array)| column.push(array));
    }

    pub(super) fn is_full(&self, max_bytes: usize) -> bool {
        self.rows >= MAX_ROWS || self.bytes >= max_bytes
    }
}
