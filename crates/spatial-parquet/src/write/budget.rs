//! How the memory budget is shared out, in bytes.

use spq_columns::CHUNK_BYTES;

use super::size::Size;
use crate::options::DEFAULT_MEMORY;
use crate::{Layout, Sort, WriteOptions};

/// More row groups at once would hold more memory and keep no more cores busy.
pub(super) const ROW_GROUPS_AT_ONCE: usize = 4;
/// A window reads the whole index of each row group that it touches, so they are kept modest.
const ROW_GROUP_WEIGHT: usize = 1 << 22;
/// What the order of a round may take of what the bound on memory allows beyond the budget.
const SPARE_FOR_ORDER: usize = 28 << 20;
/// With less of a leaf in a piece, reading and writing it cost more than its bytes.
const PIECE_LEAF_BYTES: usize = 4 << 10;
/// Several of these fit in what the bound on memory allows beyond the budget.
const LEAST_BAND: usize = 2 << 20;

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
    /// What a band would be with the default memory.
    usual_band: usize,
    /// The most that a row group of many bands may be.
    most_row_group: usize,
    row_group_rows: usize,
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
        let band = |memory: usize| {
            let band = memory / 4 / ROW_GROUPS_AT_ONCE / copies;
            band.clamp(LEAST_BAND, 128 << 20).min(for_files)
        };
        Budget {
            memory,
            buffer: memory / 10 * 7,
            per_row: if options.sort == Sort::RGrove { 128 } else { 48 },
            band: band(memory),
            usual_band: band(DEFAULT_MEMORY),
            round: memory / 10,
            most_row_group: for_files,
            row_group_rows: options.row_group_rows,
        }
    }

    /// The most that a column's categories may take. Every row group repeats them, so they must be small beside one.
    pub(super) fn categories(&self) -> usize {
        self.band.max(self.usual_band) / 2
    }

    /// The most that the rows of a page may take.
    pub(super) fn page(&self) -> usize {
        self.band / 2
    }

    /// What rows take while they are sorted.
    pub(super) fn sorting(&self, size: Size) -> usize {
        size.bytes + self.per_row * size.rows
    }

    /// The most of a batch that is taken at once. Slices of a wide table are larger, since each costs time
    /// for every leaf.
    pub(super) fn slice(&self, leaves: usize) -> usize {
        (leaves * PIECE_LEAF_BYTES).clamp(self.buffer / 8, self.buffer / 4)
    }

    /// From where a buffer takes no other such slice.
    pub(super) fn full_buffer(&self, leaves: usize) -> usize {
        self.buffer + self.buffer / 8 - self.slice(leaves)
    }

    /// The most of a spilled run that is loaded with all its columns.
    pub(super) fn part(&self, leaves: usize) -> usize {
        let for_leaves = (leaves * PIECE_LEAF_BYTES).min(self.shelved_band());
        // Each has an entry in memory, so under a small budget they are fewer, and merged in more passes.
        let for_entries = (self.memory / 256).min(128 << 10);
        (self.memory / 1024).clamp(1 << 10, 4 << 20).max(for_leaves).max(for_entries)
    }

    /// The columns that go to a temporary file together.
    pub(super) fn shelved_band(&self) -> usize {
        self.memory / 32
    }

    /// How many parts a piece has, if a row group takes `row_group`. Those of a wide table have few rows.
    pub(super) fn parts_in_piece(&self, leaves: usize, row_group: usize) -> usize {
        let wanted = (leaves * PIECE_LEAF_BYTES).min(row_group / (CHUNK_BYTES / PIECE_LEAF_BYTES));
        (wanted / self.part(leaves)).max(1)
    }

    /// How many such bands of `bytes` may be under way. Each is held twice.
    pub(super) fn shelved_at_once(&self, bytes: usize) -> usize {
        (self.memory / 8 / bytes.max(1)).max(2)
    }

    /// With many `leaves`, a row group may outgrow a band. Its rows' order may not take more than two bands.
    pub(super) fn limits(&self, leaves: usize, rows: usize, column_bytes: &[usize]) -> Limits {
        let total = column_bytes.iter().sum::<usize>() as f64;
        let of_rows = |wanted: usize| (wanted as f64 * total / rows.max(1) as f64) as usize;
        let widest = column_bytes.iter().copied().max().unwrap_or(0).max(1);
        let (unsliced, wanted) =
            ((self.band as f64 * total / widest as f64) as usize, leaves * CHUNK_BYTES);
        // Slices take one more pass, so a row group would rather shrink, to a half.
        let for_leaves =
            unsliced.clamp(wanted / 2, wanted).min(of_rows(2 * self.band / self.per_row));
        let bytes = for_leaves.min(self.most_row_group).max(self.band);
        Limits(Size { rows: self.row_group_rows, weight: ROW_GROUP_WEIGHT, bytes })
    }

    /// The most rows of a round whose columns stay on the shelf.
    pub(super) fn most_rows(&self) -> usize {
        (SPARE_FOR_ORDER + self.memory / 3) / self.per_row
    }

    /// Whether a round has so many rows that it takes turns with the next, and goes only by slices.
    pub(super) fn is_long(&self, rows: usize) -> bool {
        rows * self.per_row > self.round.max(4 * self.band)
    }

    /// Whether the pages of a row group of `bytes` may all wait in memory.
    pub(super) fn holds_pages(&self, bytes: usize) -> bool {
        bytes <= (self.memory / 8).max(2 * LEAST_BAND)
    }

    /// Whether a column of `bytes` has to be worked on in slices.
    pub(super) fn is_large(&self, bytes: usize) -> bool {
        bytes > self.band / 2 * 3
    }
}

impl Limits {
    /// How many row groups this much would fill.
    pub(super) fn load(&self, size: Size) -> f64 {
        let Limits(most) = self;
        let shares = [(size.rows, most.rows), (size.weight, most.weight), (size.bytes, most.bytes)];
        shares.into_iter().map(|(used, most)| used as f64 / most as f64).fold(0.0, f64::max)
    }
}
