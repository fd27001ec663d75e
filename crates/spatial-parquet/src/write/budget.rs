//! How the memory budget is shared out, in bytes.

use crate::{Layout, Sort, WriteOptions};

/// More row groups at once would hold more memory and keep no more cores busy.
pub(super) const ROW_GROUPS_AT_ONCE: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct Budget {
    /// Rows waiting to be sorted.
    pub buffer: usize,
    /// What ordering and placing a row takes beyond the row itself.
    pub per_row: usize,
    /// One row group before encoding. Several at once, if they do not compress, take a quarter.
    pub row_group: usize,
    /// One piece of a spilled run.
    pub piece: usize,
    /// The runs that are merged at once. A leftover piece of each takes a quarter.
    pub runs_at_once: usize,
    /// The pieces loaded for one round of a merge.
    pub merge: usize,
}

impl Budget {
    pub(super) fn new(options: &WriteOptions) -> Budget {
        let memory = options.memory;
        let piece = (memory / 1024).clamp(4 << 10, 4 << 20);
        // A file takes a whole number of row groups, so they must be well under its size.
        let for_files = options
            .max_file_size
            .map_or(usize::MAX, |bytes| usize::try_from(bytes / 2).unwrap_or(usize::MAX));
        // A portable row group is held as values and levels as well as encoded.
        let copies = if options.layout == Layout::Portable { 2 } else { 1 };
        Budget {
            buffer: memory / 10 * 7,
            per_row: if options.sort == Sort::RGrove { 128 } else { 56 },
            row_group: (memory / 4 / ROW_GROUPS_AT_ONCE / copies).min(128 << 20).min(for_files),
            piece,
            runs_at_once: (memory / 4 / piece).max(2),
            merge: memory / 10 * 4,
        }
    }
}
