//! Ordered runs of rows that do not fit in memory, and their merging.
//!
//! A run is stored as pieces, whose small parts each have their first row's key. Those keys cut the final
//! order into rounds, and a round loads the pieces that reach into it and sorts its own rows of them. So a
//! merge needs no heap, and its rounds run side by side.

use std::sync::Arc;

use sfc::{Curve, Key};
use spq_jobs::in_order;
use spq_storage::Shelf;
use tracing::trace_span;

use super::buffer::Buffer;
use super::piece::Piece;
use super::row::Row;
use super::size::{Size, add_each};
use super::table::Table;
use crate::{Result, WriteOptions};

type Run = Vec<Piece>;

/// A place in the final order: a key, and the number of a piece, since equal keys keep the input's order.
type Bound = (Key, usize);

pub(super) struct Spill {
    shelf: Arc<Shelf>,
    /// `None` if runs are to come back one after another rather than merged.
    curve: Option<Curve>,
    runs: Vec<Run>,
    size: Size,
    column_bytes: Vec<usize>,
}

/// A stretch of the final order.
pub(super) struct Round<'a> {
    spill: &'a Spill,
    /// With their numbers, which rise.
    pieces: Vec<(usize, &'a Piece)>,
    start: Bound,
    end: Option<Bound>,
    /// Whether all its columns fit in memory at once.
    pub fits: bool,
}

/// How runs are cut into rounds.
#[derive(Clone, Copy)]
struct Rounds {
    memory: usize,
    /// Whether all columns of one fit in memory at once.
    fit: bool,
}

impl Spill {
    pub(super) fn new(options: &WriteOptions, curve: Option<Curve>) -> Spill {
        let shelf = Arc::new(Shelf::new(options.temp_dir.clone()));
        Spill { shelf, curve, runs: Vec::new(), size: Size::default(), column_bytes: Vec::new() }
    }

    /// Writes rows in the given order, as a run.
    pub(super) fn add(
        &mut self,
        table: &Table,
        buffer: &Buffer,
        order: &[u32],
        options: &WriteOptions,
    ) -> Result<()> {
        self.size += buffer.size();
        add_each(&mut self.column_bytes, &buffer.column_bytes);
        self.runs.push(self.write(table, buffer, order, options)?);
        Ok(())
    }

    /// How many row groups the rows so far would fill.
    pub(super) fn row_groups(&self, table: &Table) -> f64 {
        table.limits(self.size.rows, &self.column_bytes).load(self.size)
    }

    /// What one of them takes while it is sorted.
    fn row_group(&self, table: &Table) -> usize {
        (table.budget.sorting(self.size) as f64 / self.row_groups(table)) as usize
    }

    /// The size of a round that fits in memory. Rows may load larger than they came, since each piece has its
    /// own copy of the dictionaries' entries.
    fn fitting_round(&self, table: &Table) -> usize {
        let stored: u64 = self.runs.iter().flatten().map(Piece::bytes).sum();
        let share = table.budget.sorting(self.size) as f64 / stored as f64;
        (table.budget.round as f64 * share.min(1.0)) as usize
    }

    fn parts_in_piece(&self, table: &Table) -> usize {
        table.budget.parts_in_piece(table.leaves, self.row_group(table))
    }

    fn write(
        &self,
        table: &Table,
        buffer: &Buffer,
        order: &[u32],
        options: &WriteOptions,
    ) -> Result<Run> {
        let (parts, curve) = (self.parts_in_piece(table), self.curve.unwrap_or_default());
        Piece::write((table, options, &self.shelf), (buffer, order), parts, curve)
    }

    fn rounds_of<'a>(&'a self, table: &Table, runs: &'a [Run], of: Rounds) -> Vec<Round<'a>> {
        let of_runs = runs
            .iter()
            .enumerate()
            .flat_map(|(run, own)| own.iter().map(move |piece| (run, piece)));
        let parts = of_runs.enumerate().flat_map(|(number, (run, piece))| {
            piece.parts.iter().map(move |part| (part, run, (number, piece)))
        });
        let mut waiting: Vec<_> = parts.collect();
        if self.curve.is_some() {
            waiting.sort_by_key(|(part, ..)| part.first);
        }
        // Each run's latest piece, which may reach into the next round.
        let mut open = vec![None; if self.curve.is_some() { runs.len() } else { 0 }];
        let (mut rounds, mut filled, mut last) = (Vec::<Round>::new(), Size::default(), None);
        let budget = table.budget;
        let is_full = |size| budget.sorting(size) >= of.memory || size.rows >= budget.most_rows();
        for alike in waiting.chunk_by(|a, b| self.curve.is_some() && a.0.first == b.0.first) {
            // Each round would state their shape again, so copies that fit in one are not parted.
            let copies = alike.iter().fold(Size::default(), |all, (part, ..)| all + part.size);
            let ends_early = alike.len() > 1 && is_full(filled + copies) && !is_full(copies);
            for (at, &(part, run, piece @ (number, _))) in alike.iter().enumerate() {
                // Within a piece, only a higher key tells one round's rows from the next one's.
                let is_new_key = self.curve.is_some() && at == 0;
                let is_apart = last.replace(number) != Some(number) || is_new_key;
                if rounds.is_empty() || is_apart && is_full(filled) || is_new_key && ends_early {
                    let start = (part.first, if is_new_key { 0 } else { number });
                    let pieces = open.iter().flatten().copied().collect();
                    rounds.last_mut().into_iter().for_each(|last| last.end = Some(start));
                    rounds.push(Round { spill: self, pieces, start, end: None, fits: of.fit });
                    filled = Size::default();
                }
                rounds.last_mut().into_iter().for_each(|round| round.pieces.push(piece));
                open.get_mut(run).into_iter().for_each(|open| *open = Some(piece));
                filled += part.size;
            }
        }
        for round in &mut rounds {
            round.pieces.sort_unstable_by_key(|(number, _)| *number);
            round.pieces.dedup_by_key(|(number, _)| *number);
        }
        rounds
    }

    fn merged(
        &self,
        table: &Table,
        (runs, of): (&[Run], Rounds),
        curve: Curve,
        options: &WriteOptions,
    ) -> Result<Run> {
        let rounds = self.rounds_of(table, runs, of).into_iter().map(|round| {
            move || {
                let buffer = round.load(table)?;
                self.write(table, &buffer, &buffer.sorted(curve)?, options)
            }
        });
        // A round that does not fit has several bands under way itself.
        let at_once = if of.fit { 3 } else { 1 };
        let stretches = rayon::in_place_scope_fifo(|scope| {
            in_order(scope, rounds, at_once).collect::<Result<Vec<_>>>()
        });
        Ok(stretches?.into_iter().flatten().collect())
    }

    /// Whether rounds that fit in memory would come only after more than a whole pass of merging.
    pub(super) fn needs_passes(&self, table: &Table) -> bool {
        let at_once = (table.budget.round / table.budget.part(table.leaves)).max(2);
        self.curve.is_some() && self.runs.len() > at_once.saturating_pow(2)
    }

    /// All rows, in rounds that follow one another in the final order. If runs are merged, each round has
    /// yet to be sorted. With `by_column`, or if a piece is too large to load, a round is a row group even
    /// where that does not fit in memory.
    pub(super) fn rounds(
        &mut self,
        table: &Table,
        options: &WriteOptions,
        by_column: bool,
    ) -> Result<Vec<Round<'_>>> {
        let of = self.merge_down(table, options, by_column)?;
        Ok(self.rounds_of(table, &self.runs, of))
    }

    /// Merges runs until they are few enough for the rounds that it gives.
    fn merge_down(
        &mut self,
        table: &Table,
        options: &WriteOptions,
        by_column: bool,
    ) -> Result<Rounds> {
        let (budget, round) = (table.budget, self.fitting_round(table));
        let is_wide = self.size.bytes as f64 / self.row_groups(table) > round as f64;
        let has_large_pieces = self.runs.iter().flatten().any(|piece| piece.parts.len() > 1);
        let fit = !(has_large_pieces || by_column && is_wide);
        let memory = if fit { round } else { self.row_group(table).max(budget.round) / 10 * 9 };
        let of = Rounds { memory, fit };
        // A round also reads a piece of each run that is only partly its own, which must not outweigh it.
        let most_runs = (memory / self.parts_in_piece(table) / budget.part(table.leaves)).max(2);
        while let Some(curve) = self.curve.filter(|_| self.runs.len() > most_runs) {
            let (mut shorter, mut longer) = (std::mem::take(&mut self.runs), Vec::new());
            while shorter.len() > 1 && shorter.len() + longer.len() > most_runs {
                let excess = shorter.len() + longer.len() - most_runs;
                let some: Vec<_> =
                    shorter.drain(..shorter.len().min(most_runs).min(excess + 1)).collect();
                longer.push(self.merged(table, (&some, of), curve, options)?);
            }
            longer.append(&mut shorter);
            self.runs = longer;
        }
        Ok(of)
    }
}

impl Round<'_> {
    /// With those of its neighbours that its pieces have.
    pub(super) fn most_rows(&self) -> usize {
        self.pieces.iter().map(|(_, piece)| piece.rows()).sum()
    }

    pub(super) fn load(&self, table: &Table) -> Result<Buffer> {
        let _parallel = trace_span!("merge").entered();
        let (Spill { shelf, curve, column_bytes, size, .. }, mut buffer) =
            (self.spill, Buffer::default());
        buffer.reserve_exactly(self.most_rows());
        for &(number, piece) in &self.pieces {
            let before = |rows: &[Row], bound: Bound, curve: Curve| {
                let is_before = |row: &Row| (Key::new(row, curve), number) < bound;
                match (rows.first().is_some_and(is_before), rows.last().is_some_and(is_before)) {
                    (false, _) => 0,
                    (_, true) => rows.len(),
                    _ => rows.partition_point(is_before),
                }
            };
            let wanted = |rows: &[Row]| {
                let start = curve.map_or(0, |curve| before(rows, self.start, curve));
                start
                    ..self
                        .end
                        .zip(*curve)
                        .map_or(rows.len(), |(end, curve)| before(rows, end, curve))
            };
            piece.load((table, shelf), self.fits, wanted, &mut buffer)?;
        }
        let share = buffer.len() as f64 / size.rows as f64;
        buffer.column_bytes =
            column_bytes.iter().map(|&all| (all as f64 * share) as usize).collect();
        Ok(buffer)
    }
}
