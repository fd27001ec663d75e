//! How the memory budget is shared out among the writer's steps. All sizes are in bytes.
//!
//! While rows come in, the buffer takes 70% of the budget. While they are merged, about five key ranges are
//! in memory at once, of 10% each: two are being sorted, and the row groups that are being encoded keep earlier
//! ones alive. Those row groups take 25% more. The documented bound on a process, 1.25 times the budget plus
//! 100 MB, leaves room for the input and for the minimums here.

use spq_columns::limits::{MEMORY_PER_LEAF, memory_warning};

use super::size::Size;
use crate::options::DEFAULT_MEMORY;
use crate::{Layout, Sort, WriteOptions};

/// More row groups at once would hold more memory and keep no more cores busy.
const ROW_GROUPS_AT_ONCE: usize = 4;
/// One key range is loaded and sorted while the one before it is being written.
pub(super) const RANGES_AT_ONCE: usize = 2;
/// A window reads the whole page index of each row group that it touches, so row groups stay modest.
const MAX_ROW_GROUP_VERTICES: usize = 1 << 22;
const MAX_ROW_GROUP_BYTES: usize = 128 << 20;
const MAX_WIDE_ROW_GROUP_BYTES: usize = 1 << 30;
const MIN_ROW_GROUP_BYTES: usize = 2 << 20;
/// With less of each leaf in a block or a batch, handling its arrays costs more than their values do.
const MIN_LEAF_BYTES: usize = 4 << 10;

#[derive(Clone, Copy)]
pub(super) struct Budget {
    /// What the caller allowed.
    given: usize,
    leaves: usize,
    /// What the writer may use: `given`, or the floor for its leaves if that is more.
    memory: usize,
    /// What sorting a row and finding its batch take, beyond the row itself.
    pub sort_bytes_per_row: usize,
    /// The most that a row group may be.
    pub row_group: Size,
    /// How many row groups are encoded at once. There are fewer if the budget is too small for their least size.
    pub row_groups_at_once: usize,
}

fn buffer_bytes(memory: usize) -> usize {
    memory / 10 * 7
}

/// The rows of all row groups that are being encoded.
fn encoding_bytes(memory: usize, options: &WriteOptions) -> usize {
    // A portable row group is held twice: as values and levels, and encoded.
    let copies = if options.layout == Layout::Portable { 2 } else { 1 };
    memory / 4 / copies
}

fn row_group_bytes(memory: usize, leaves: usize, options: &WriteOptions) -> usize {
    let share = |memory: usize| encoding_bytes(memory, options) / ROW_GROUPS_AT_ONCE;
    // A very wide table needs larger row groups, or the footer would outweigh its column chunks.
    let max = share(leaves.saturating_mul(MEMORY_PER_LEAF));
    let max = max.clamp(MAX_ROW_GROUP_BYTES, MAX_WIDE_ROW_GROUP_BYTES);
    // A file takes a whole number of row groups, so they must be well under its size.
    let half_a_file = options.max_file_size.and_then(|bytes| usize::try_from(bytes / 2).ok());
    share(memory).clamp(MIN_ROW_GROUP_BYTES, max).min(half_a_file.unwrap_or(usize::MAX))
}

/// The most that a column's categories may take, since every row group repeats them. A small budget does not
/// lower it, lest the budget decide whether their order is kept.
pub(super) fn max_category_bytes(options: &WriteOptions) -> usize {
    row_group_bytes(options.memory.max(DEFAULT_MEMORY), 1, options) / 2
}

impl Budget {
    pub(super) fn new(options: &WriteOptions, leaves: usize) -> Budget {
        let memory = options.memory.max(leaves.saturating_mul(MEMORY_PER_LEAF));
        Budget {
            given: options.memory,
            leaves,
            memory,
            sort_bytes_per_row: if options.sort == Sort::RGrove { 128 } else { 48 },
            row_group: Size {
                rows: options.row_group_rows,
                weight: MAX_ROW_GROUP_VERTICES,
                bytes: row_group_bytes(memory, leaves, options),
            },
            row_groups_at_once: (encoding_bytes(memory, options) / MIN_ROW_GROUP_BYTES)
                .clamp(2, ROW_GROUPS_AT_ONCE),
        }
    }

    /// Tells the user if a buffer of `peak_bytes` was more than their budget allows.
    pub(super) fn warning(&self, peak_bytes: usize) -> Option<String> {
        let is_exceeded = self.memory > self.given && peak_bytes > buffer_bytes(self.given);
        is_exceeded.then(|| memory_warning(self.leaves))
    }

    /// What rows of `size` take while they are being sorted.
    pub(super) fn while_sorting(&self, size: Size) -> usize {
        size.bytes + self.sort_bytes_per_row * size.rows
    }

    /// The rows that may wait in memory.
    pub(super) fn buffer(&self) -> usize {
        buffer_bytes(self.memory)
    }

    /// The most of an input batch that is added to the buffer at once, and so the most that it overshoots by.
    pub(super) fn input_slice(&self) -> usize {
        self.buffer() / 8
    }

    /// One block of a spilled run. Each block has an entry in memory, so a small budget has relatively large
    /// ones, and more merge passes instead.
    pub(super) fn block(&self) -> usize {
        let for_few_entries = (self.memory / 256).min(128 << 10);
        (self.memory / 1024).min(4 << 20).max(for_few_entries).max(self.leaves * MIN_LEAF_BYTES)
    }

    /// The rows of one key range of a merge. No row group spans two ranges.
    pub(super) fn key_range(&self) -> usize {
        (self.memory / 10).max(MIN_ROW_GROUP_BYTES)
    }

    /// One batch of a sorter's output.
    pub(super) fn output_batch(&self) -> usize {
        (self.leaves * MIN_LEAF_BYTES).max(2 << 20)
    }

    /// How many blocks or batches of `bytes` may be in the making at once, however many threads there are.
    pub(super) fn at_once(&self, bytes: usize) -> usize {
        (self.memory / 8 / bytes).max(2)
    }
}
