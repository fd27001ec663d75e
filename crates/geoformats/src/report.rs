//! Warnings, progress and skipped rows: what readers and writers report besides the rows.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use arrow_array::RecordBatch;
use spq_storage::Counters;

use crate::{Error, ErrorKind, Place, ReadOptions, Result};

/// The warning of an input that has no use for the names of geometry columns which it was given.
pub const IGNORED_NAMES: &str =
    "it says itself where its geometry is, so --geometry-column, --lon and --lat are ignored";

/// Warnings by their text. Each has its position in the order of arrival, and the number of rows that it
/// concerns.
#[derive(Default)]
pub(crate) struct Warnings(Mutex<BTreeMap<String, (usize, u64)>>);

impl Warnings {
    pub(crate) fn add(&self, text: impl Into<String>) {
        self.count(text, 0);
    }

    /// Notes something that happened to `rows` more rows.
    pub(crate) fn add_rows(&self, text: impl Into<String>, rows: usize) {
        if rows > 0 {
            self.count(text, rows as u64);
        }
    }

    fn count(&self, text: impl Into<String>, rows: u64) {
        let (mut all, text) = (self.0.lock().unwrap_or_else(PoisonError::into_inner), text.into());
        let position = all.len();
        all.entry(text).or_insert((position, 0)).1 += rows;
    }

    fn in_order(&self) -> Vec<(String, u64)> {
        let all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut listed = vec![(String::new(), 0); all.len()];
        all.iter().for_each(|(text, &(position, rows))| listed[position] = (text.clone(), rows));
        listed
    }

    /// Adds the warnings of one piece of the input. Pieces are added in order, so that the result does not
    /// depend on the threads.
    pub(crate) fn absorb(&self, part: Warnings) {
        part.in_order().into_iter().for_each(|(text, rows)| self.count(text, rows));
    }

    pub(crate) fn list(&self) -> Vec<String> {
        let describe = |(text, rows): (String, u64)| match rows {
            0 => text,
            1 => format!("{text} (1 row)"),
            _ => format!("{text} ({rows} rows)"),
        };
        self.in_order().into_iter().map(describe).collect()
    }
}

/// A batch that a worker thread has decoded, and the errors of the rows that it left out. [`Report::judge`]
/// handles the errors in the input's order, so that the first bad row is the one reported.
pub(crate) struct Unjudged {
    pub batch: RecordBatch,
    pub faults: Vec<(Place, Error)>,
}

/// Shared between a [`Reader`](crate::Reader) and the format behind it.
#[derive(Default)]
pub(crate) struct Report {
    pub warnings: Warnings,
    pub skip_invalid: bool,
    pub skipped: AtomicU64,
    /// Progress is `done` out of `total`. The unit is the format's choice: bytes, rows or blocks.
    pub done: AtomicU64,
    pub total: AtomicU64,
    /// The format's name, for people.
    pub format: OnceLock<&'static str>,
    /// The bytes and requests fetched so far.
    pub counters: Arc<Counters>,
}

impl Report {
    pub(crate) fn warn_of_unused_names(&self, options: &ReadOptions) {
        if options.geometry_column.is_some() || options.point_columns.is_some() {
            self.warnings.add(IGNORED_NAMES);
        }
    }

    pub(crate) fn judge(&self, Unjudged { batch, faults }: Unjudged) -> Result<RecordBatch> {
        faults.into_iter().try_for_each(|(place, error)| self.invalid_row(error, || place))?;
        Ok(batch)
    }

    /// Handles a row that cannot be read. `Ok` means that the caller leaves the row out. `place` may be slow,
    /// and is called only for the rows that a message names.
    pub(crate) fn invalid_row(&self, error: Error, place: impl FnOnce() -> Place) -> Result<()> {
        const NAMED: u64 = 5;
        if error.kind() != ErrorKind::InvalidData {
            return Err(error);
        }
        if !self.skip_invalid {
            return Err(error.at(place()).hint("--skip-invalid leaves out such rows"));
        }
        if self.skipped.fetch_add(1, Relaxed) < NAMED {
            self.warnings.add(format!("skipped {}", error.at(place())));
        }
        Ok(())
    }
}
