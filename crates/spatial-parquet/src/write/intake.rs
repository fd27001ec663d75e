//! The way of rows into their order: through a buffer, and perhaps by way of temporary files.

use arrow_array::RecordBatch;
use spq_columns::total_bytes;

use super::buffer::{Buffer, Ordered};
use super::spill::{Round, Spill};
use super::table::Table;
use crate::{Result, Sort, WriteOptions};

/// The work that gives a stretch of the final order.
pub(super) type Stretch<'a> = Box<dyn FnOnce() -> Result<(Buffer, Ordered)> + Send + 'a>;

/// Takes stretches that follow one another.
pub(super) type Emit<'e> = &'e mut dyn FnMut(&Table, Vec<Stretch>) -> Result<()>;

/// One stretch is put in order while the last one is still being used.
pub(super) const STRETCHES_AT_ONCE: usize = 2;

/// Rows that need not wait for the last go on when they fill this much of a row group.
const DUE: f64 = 0.75;

pub(super) struct Intake {
    pub table: Table,
    pub rows: u64,
    pub options: WriteOptions,
    /// Whether no row may go on before the last has come.
    holds_rows: bool,
    buffer: Buffer,
    spill: Option<Spill>,
}

fn sorts_whole_input(options: &WriteOptions) -> bool {
    options.sort != Sort::None && options.sort_group.is_none()
}

fn loaded(round: &Round, table: &Table, options: &WriteOptions) -> Result<(Buffer, Ordered)> {
    let buffer = round.load(table)?;
    let is_merged = sorts_whole_input(options);
    let ordered = if is_merged { buffer.ordered(options)? } else { buffer.as_given() };
    Ok((buffer, ordered))
}

impl Intake {
    pub(super) fn new(table: Table, options: &WriteOptions, holds_rows: bool) -> Intake {
        let (holds_rows, options) = (holds_rows || sorts_whole_input(options), options.clone());
        let buffer = Buffer::default();
        Intake { table, rows: 0, options, holds_rows, buffer, spill: None }
    }

    /// `batch` has been checked against the table.
    pub(super) fn write(&mut self, batch: &RecordBatch, emit: Emit) -> Result<()> {
        let budget = self.table.budget;
        let group = self.options.sort_group.filter(|_| self.options.sort != Sort::None);
        // A large batch is taken in slices, so that no limit is overshot by much.
        let bytes = total_bytes(batch.columns());
        let row_bytes = bytes / batch.num_rows().max(1) + budget.per_row;
        let slice_rows = (budget.slice(self.table.leaves) / row_bytes)
            .clamp(1, self.options.row_group_rows.div_ceil(4));
        let most_rows = match self.holds_rows || group.is_some() {
            true => budget.buffer / budget.per_row,
            false => self.options.row_group_rows,
        };
        let mut start = 0;
        while start < batch.num_rows() {
            self.options.check_cancelled()?;
            let to_group_end = group.map_or(usize::MAX, |group| group - self.buffer.len() % group);
            let rows = slice_rows.min(to_group_end).min(batch.num_rows() - start);
            let slice =
                if rows == batch.num_rows() { batch.clone() } else { batch.slice(start, rows) };
            let slice = self.table.take(slice)?;
            self.buffer.reserve(rows, most_rows + slice_rows);
            self.buffer.push(&self.table, slice, self.rows)?;
            (start, self.rows) = (start + rows, self.rows + rows as u64);

            let buffer = &self.buffer;
            let held = buffer.memory() + budget.per_row * buffer.len();
            let at_group_end = group.is_none_or(|group| buffer.len().is_multiple_of(group));
            // Another sort group starts only if it is likely to end.
            let next = group
                .filter(|_| at_group_end && !self.holds_rows)
                .map_or(0, |group| held / (buffer.len() / group));
            let is_over_budget = held + next + next / 4 >= budget.full_buffer(self.table.leaves);
            let is_due = |own: &Intake| {
                !own.holds_rows && (is_over_budget || at_group_end && own.load() >= DUE)
            };
            if is_over_budget && (self.holds_rows || self.needs_more_rows()) {
                self.spill()?;
            } else if is_due(self) {
                self.finish(true, emit)?;
            }
        }
        Ok(())
    }

    /// How many row groups the rows that wait would fill.
    fn load(&self) -> f64 {
        let spilled = self.spill.as_ref().map_or(0.0, |spill| spill.row_groups(&self.table));
        spilled + self.buffer.limits(&self.table).load(self.buffer.size())
    }

    /// Whether they are too few for a table whose row groups have to be large.
    fn needs_more_rows(&self) -> bool {
        let is_large = self.buffer.limits(&self.table).0.bytes > self.table.budget.band;
        is_large && self.load() < DUE
    }

    fn spill(&mut self) -> Result<()> {
        let (table, options) = (&self.table, &self.options);
        let buffer = std::mem::take(&mut self.buffer);
        let merge_along = options.sort.curve().filter(|_| sorts_whole_input(options));
        let order = match merge_along {
            Some(curve) => buffer.sorted(curve)?,
            None => buffer.ordered(options)?.order,
        };
        self.spill
            .get_or_insert_with(|| Spill::new(options, merge_along))
            .add(table, &buffer, &order, options)
    }

    /// As [`Spill::needs_passes`].
    pub(super) fn needs_passes(&self) -> bool {
        self.spill.as_ref().is_some_and(|spill| spill.needs_passes(&self.table))
    }

    /// Emits the rows that wait. `by_column` says that `emit` asks a buffer for few columns at a time.
    pub(super) fn finish(&mut self, by_column: bool, emit: Emit) -> Result<()> {
        if self.spill.is_some() && self.buffer.len() > 0 {
            self.spill()?;
        }
        let Intake { table, options, buffer, spill, .. } = self;
        let options = &*options;
        let Some(mut spill) = spill.take() else {
            buffer.code_text(table);
            let (ordered, buffer) = (buffer.ordered(options)?, std::mem::take(buffer));
            return emit(table, vec![Box::new(|| Ok((buffer, ordered)))]);
        };
        let table = &*table;
        let rounds = spill.rounds(table, options, by_column)?;
        let is_long =
            rounds.iter().any(|round| !round.fits && table.budget.is_long(round.most_rows()));
        let mut stretches = rounds
            .into_iter()
            .map(|round| Box::new(move || loaded(&round, table, options)) as Stretch);
        match is_long {
            true => stretches.try_for_each(|stretch| emit(table, vec![stretch])),
            false => emit(table, stretches.collect()),
        }
    }
}
