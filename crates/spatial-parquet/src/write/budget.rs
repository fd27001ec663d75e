//! How the memory budget is shared out, in bytes.

use std::ops::Range;

use spq_columns::CHUNK_BYTES;

use super::size::Size;
use crate::{Layout, Sort, WriteOptions};

/// More row groups at once would hold more memory and keep no more cores busy.
pub(super) const ROW_GROUPS_AT_ONCE: usize = 4;
/// A window reads the whole index of each row group that it touches, so they are kept modest.
const ROW_GROUP_WEIGHT: usize = 1 << 22;
/// Every row group repeats the categorical columns' dictionaries, so it should be this many times their size.
const DICTIONARIES_A_GROUP: usize = 64;
/// With less of a leaf in a piece, reading and writing it cost more than its bytes.
const PIECE_LEAF_BYTES: usize = 4 << 10;

#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub memory: usize,
    /// Rows waiting to be sorted.
    pub buffer: usize,
    /// What ordering and placing a row takes beyond the row itself.
    pub per_row: usize,
    /// The columns of a row group that are encoded together. Several such bands at once, if they do
    /// not compress, take a quarter.
    pub band: usize,
    /// The rows of one round of a merge. Five are under way at once.
    pub round: usize,
    /// The most that a row group of many bands may be.
    most_row_group: usize,
    row_group_rows: usize,
    /// Whether a row group's size must be known before any of it is written.
    has_file_limit: bool,
}

/// How large a row group may be.
#[derive(Clone, Copy)]
pub(super) struct Limits(pub Size);

impl Budget {
    pub(super) fn new(options: &WriteOptions) -> Budget {
        let memory = options.memory;
        // A file takes a whole number of row groups, so they must be well under its size.
        let for_files = options
            .max_file_size
            .map_or(usize::MAX, |bytes| usize::try_from(bytes / 2).unwrap_or(usize::MAX));
        // A portable row group is held as values and levels as well as encoded.
        let copies = if options.layout == Layout::Portable { 2 } else { 1 };
        let has_file_limit = options.max_file_size.is_some();
        Budget {
            memory,
            buffer: memory / 10 * 7,
            per_row: if options.sort == Sort::RGrove { 128 } else { 48 },
            band: (memory / 4 / ROW_GROUPS_AT_ONCE / copies).min(128 << 20).min(for_files),
            round: memory / 10,
            most_row_group: if has_file_limit { for_files.min(memory / 8) } else { usize::MAX },
            row_group_rows: options.row_group_rows,
            has_file_limit,
        }
    }

    /// What rows take while they are sorted.
    pub(super) fn sorting(&self, size: Size) -> usize {
        size.bytes + self.per_row * size.rows
    }

    /// The most of a spilled run that is loaded with all its columns.
    pub(super) fn part(&self, leaves: usize) -> usize {
        let for_leaves = (leaves * PIECE_LEAF_BYTES).min(self.shelved_band());
        // Each has an entry in memory, so under a small budget they are fewer, and merged in more passes.
        let for_entries = (self.memory / 256).min(128 << 10);
        (self.memory / 1024).clamp(1 << 10, 4 << 20).max(for_leaves).max(for_entries)
    }

    fn shelved_band(&self) -> usize {
        self.memory / 32
    }

    /// How many parts a piece has, if a row group takes `row_group`. Those of a wide table have few rows.
    pub(super) fn parts_in_piece(&self, leaves: usize, row_group: usize) -> usize {
        let wanted = (leaves * PIECE_LEAF_BYTES).min(row_group / (CHUNK_BYTES / PIECE_LEAF_BYTES));
        (wanted / self.part(leaves)).max(1)
    }

    /// The bands in which `bytes` go to a temporary file. Their columns are in the shares of `column_bytes`.
    pub(super) fn shelved_bands(&self, bytes: usize, column_bytes: &[usize]) -> Vec<Range<usize>> {
        bands(self.shelved_band() as f64, bytes, column_bytes)
    }

    /// How many such bands of `bytes` may be under way. Each is held twice.
    pub(super) fn shelved_at_once(&self, bytes: usize) -> usize {
        (self.memory / 8 / bytes.max(1)).max(2)
    }

    /// With many leaves, or dictionaries of many bytes, a row group may outgrow a band, so long as no one
    /// column does and its rows' order takes no more than two.
    pub(super) fn limits(
        &self,
        (leaves, dictionaries): (usize, usize),
        rows: usize,
        column_bytes: &[usize],
    ) -> Limits {
        let widest = column_bytes.iter().fold(self.per_row * rows / 2, |most, &own| most.max(own));
        let bands = column_bytes.iter().sum::<usize>() as f64 / widest.max(1) as f64;
        let wanted = (leaves * CHUNK_BYTES).max(dictionaries.saturating_mul(DICTIONARIES_A_GROUP));
        let wanted = wanted.min((self.band as f64 * bands) as usize);
        let bytes = wanted.min(self.most_row_group).max(self.band);
        Limits(Size { rows: self.row_group_rows, weight: ROW_GROUP_WEIGHT, bytes })
    }

    /// The bands of a row group of `bytes`, whose columns are in the shares of `column_bytes`.
    pub(super) fn bands(&self, bytes: usize, column_bytes: &[usize]) -> Vec<Range<usize>> {
        let most = if self.has_file_limit { f64::INFINITY } else { self.band as f64 };
        bands(most, bytes, column_bytes)
    }
}

fn bands(most: f64, bytes: usize, column_bytes: &[usize]) -> Vec<Range<usize>> {
    let total = column_bytes.iter().sum::<usize>().max(1) as f64;
    let weights = column_bytes.iter().map(|&own| own as f64);
    spq_columns::bands(weights, total * most / bytes.max(1) as f64)
}

impl Limits {
    /// How many row groups this much would fill.
    pub(super) fn load(&self, size: Size) -> f64 {
        let Limits(most) = self;
        let shares = [(size.rows, most.rows), (size.weight, most.weight), (size.bytes, most.bytes)];
        shares.into_iter().map(|(used, most)| used as f64 / most as f64).fold(0.0, f64::max)
    }
}
