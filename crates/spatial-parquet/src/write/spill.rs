//! Ordered runs of rows that do not fit in memory, and their merging.
//!
//! A run is stored as small pieces, each with its first row's key. Those keys cut the final order into
//! rounds, and a round loads the pieces that reach into it and sorts its own rows of them. So a merge
//! needs no heap, and its rounds run side by side.

use std::sync::Arc;

use rayon::prelude::*;
use sfc::{Curve, Key};
use spq_storage::{Shelf, in_order};
use tracing::trace_span;

use super::buffer::Buffer;
use super::cut::Cutter;
use super::piece::{Loading, Piece, Source};
use super::row::Row;
use super::size::Size;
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
    fits: bool,
}

/// What rows take while they are sorted.
fn memory_of(table: &Table, size: Size) -> usize {
    size.bytes + table.budget.per_row * size.rows
}

fn runs_at_once(table: &Table) -> usize {
    (table.budget.round / table.budget.piece(table.leaves)).max(2)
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
        self.runs.push(self.write(table, buffer, order, options)?);
        self.size += buffer.size();
        self.column_bytes.resize(table.attributes.len(), 0);
        self.column_bytes.iter_mut().zip(&buffer.column_bytes).for_each(|(all, own)| *all += own);
        Ok(())
    }

    fn write(
        &self,
        table: &Table,
        buffer: &Buffer,
        order: &[u32],
        options: &WriteOptions,
    ) -> Result<Run> {
        let (columns, most) = (Source::all(table, buffer)?, table.budget.piece(table.leaves));
        let pieces = Cutter::by_cost(most).slices(buffer, order, |size| memory_of(table, size));
        let write = |order: &&[u32]| {
            options.check_cancelled()?;
            Piece::write(&self.shelf, (buffer, &columns), order, self.curve.unwrap_or_default())
        };
        // Each task holds a piece twice, and a machine may have very many threads.
        let least = pieces.len() / (table.budget.memory / 8 / most).max(1);
        pieces.par_iter().with_min_len(least).map(write).collect()
    }

    /// Rounds of about `memory`, and whether that is small enough to be read whole.
    fn rounds_of<'a>(
        &'a self,
        table: &Table,
        runs: &'a [Run],
        memory: usize,
        fits: bool,
    ) -> Vec<Round<'a>> {
        let of_runs = runs
            .iter()
            .enumerate()
            .flat_map(|(run, own)| own.iter().map(move |piece| (run, piece)));
        let mut waiting: Vec<_> = of_runs.enumerate().collect();
        if self.curve.is_some() {
            waiting.sort_by_key(|(_, (_, piece))| piece.first);
        }
        // Each run's latest piece, which may reach into the next round.
        let mut open = vec![None; if self.curve.is_some() { runs.len() } else { 0 }];
        let (mut rounds, mut filled) = (Vec::<Round>::new(), usize::MAX);
        for (number, (run, piece)) in waiting {
            if filled >= memory {
                let (start, pieces) =
                    ((piece.first, number), open.iter().flatten().copied().collect());
                rounds.last_mut().into_iter().for_each(|last| last.end = Some(start));
                rounds.push(Round { spill: self, pieces, start, end: None, fits });
                filled = 0;
            }
            rounds.last_mut().into_iter().for_each(|round| round.pieces.push((number, piece)));
            open.get_mut(run).into_iter().for_each(|open| *open = Some((number, piece)));
            filled += memory_of(table, piece.size);
        }
        rounds
            .iter_mut()
            .for_each(|round| round.pieces.sort_unstable_by_key(|(number, _)| *number));
        rounds
    }

    fn merged(
        &self,
        table: &Table,
        runs: &[Run],
        curve: Curve,
        options: &WriteOptions,
    ) -> Result<Run> {
        let rounds =
            self.rounds_of(table, runs, table.budget.round, true).into_iter().map(|round| {
                move || {
                    let buffer = round.load(table)?;
                    self.write(table, &buffer, &buffer.sorted(curve)?, options)
                }
            });
        let stretches = rayon::in_place_scope_fifo(|scope| {
            in_order(scope, rounds, 3).collect::<Result<Vec<_>>>()
        });
        Ok(stretches?.into_iter().flatten().collect())
    }

    /// Whether rounds that fit in memory would come only after more than a whole pass of merging.
    pub(super) fn needs_passes(&self, table: &Table) -> bool {
        self.curve.is_some() && self.runs.len() > runs_at_once(table).saturating_pow(2)
    }

    /// All rows, in rounds that follow one another in the final order. If runs are merged, each round has
    /// yet to be sorted. With `by_column`, a round is a row group even where that does not fit in memory.
    pub(super) fn rounds(
        &mut self,
        table: &Table,
        options: &WriteOptions,
        by_column: bool,
    ) -> Result<Vec<Round<'_>>> {
        let (budget, piece) = (table.budget, table.budget.piece(table.leaves));
        let row_groups =
            budget.limits(table.leaves, self.size.rows, &self.column_bytes).load(self.size);
        let row_group = (0.9 * memory_of(table, self.size) as f64 / row_groups) as usize;
        let is_wide = self.size.bytes as f64 / row_groups > budget.round as f64;
        let fits = !(by_column && is_wide);
        let memory = if fits { budget.round } else { row_group };
        // A round also reads a piece of each run that is only partly its own, which must not outweigh it.
        let (most_runs, at_once) = ((memory / piece).max(2), runs_at_once(table));
        while let Some(curve) = self.curve.filter(|_| self.runs.len() > most_runs) {
            let (mut shorter, mut longer) = (std::mem::take(&mut self.runs), Vec::new());
            while shorter.len() > 1 && shorter.len() + longer.len() > most_runs {
                let excess = shorter.len() + longer.len() - most_runs;
                let some: Vec<_> =
                    shorter.drain(..shorter.len().min(at_once).min(excess + 1)).collect();
                longer.push(self.merged(table, &some, curve, options)?);
            }
            longer.append(&mut shorter);
            self.runs = longer;
        }
        Ok(self.rounds_of(table, &self.runs, memory, fits))
    }
}

impl Round<'_> {
    pub(super) fn load(&self, table: &Table) -> Result<Buffer> {
        let _parallel = trace_span!("merge").entered();
        let (Spill { shelf, curve, column_bytes, size, .. }, mut buffer) =
            (self.spill, Buffer::default());
        buffer.reserve_exactly(self.pieces.iter().map(|(_, piece)| piece.size.rows).sum());
        let places = 8 * table.attributes.len() * self.pieces.len();
        let loading = match (self.fits, places <= table.budget.round) {
            (true, _) => Loading::Whole,
            (_, true) => Loading::ByColumn,
            _ => Loading::RowsOnly,
        };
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
            piece.load((table, shelf), loading, wanted, &mut buffer)?;
        }
        let share = buffer.len() as f64 / size.rows as f64;
        buffer.column_bytes =
            column_bytes.iter().map(|&all| (all as f64 * share) as usize).collect();
        Ok(buffer)
    }
}
