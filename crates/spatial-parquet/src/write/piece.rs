//! Some rows of a sorted run on the shelf: their measures and their columns.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use sfc::{Curve, Key};
use spq_storage::{Shelf, Spot};
use tracing::trace_span;

use super::buffer::{Batch, Buffer};
use super::cut::{Cutter, split};
use super::row::Row;
use super::shelved::Shelved;
use super::size::Size;
use super::table::Table;
use crate::{Result, WriteOptions};

pub(super) struct Piece {
    measures: Spot,
    columns: Shelved,
    /// Its rows, in one part unless it is too large to be loaded whole.
    pub parts: Box<[Part]>,
}

/// Rows at whose start a round may start.
pub(super) struct Part {
    pub first: Key,
    pub size: Size,
}

impl Piece {
    /// The rows that `order` names, in pieces of `parts` each.
    pub(super) fn write(
        to @ (table, _, shelf): (&Table, &WriteOptions, &Arc<Shelf>),
        (buffer, order): (&Buffer, &[u32]),
        parts: usize,
        curve: Curve,
    ) -> Result<Vec<Piece>> {
        let most = table.budget.part(table.leaves);
        let all = Cutter::by_cost(most).slices(buffer, order, |size| table.budget.sorting(size));
        let rows = all.chunks(parts).map(|parts| parts.iter().map(|part| part.len()).sum());
        let slices = split(order, rows);
        let columns = Shelved::write(to, buffer, (&slices, parts * most), |column, rows| {
            column.compact(rows)
        })?;
        let piece = |(columns, parts): (Shelved, &[&[u32]])| {
            let (_parallel, mut words) = (trace_span!("spill").entered(), Vec::new());
            let part = |order: &&[u32]| {
                let rows = buffer.rows(order);
                words.extend(rows.iter().map(|row| row.to_words()));
                let size = rows.iter().fold(Size::default(), |all, row| all + row.size());
                Part { first: Key::new(&rows[0], curve), size }
            };
            let parts = parts.iter().map(part).collect();
            Ok(Piece { measures: shelf.put(words.as_flattened().as_flattened())?, columns, parts })
        };
        columns.into_par_iter().zip(all.par_chunks(parts)).map(piece).collect()
    }

    pub(super) fn rows(&self) -> usize {
        self.parts.iter().map(|part| part.size.rows).sum()
    }

    /// What its columns take once they are loaded.
    pub(super) fn bytes(&self) -> u64 {
        self.columns.bytes()
    }

    /// Adds the rows that `wanted` picks to `buffer`. Unless `is_whole`, its columns wait to be asked for.
    pub(super) fn load(
        &self,
        (table, shelf): (&Table, &Shelf),
        is_whole: bool,
        wanted: impl FnOnce(&[Row]) -> Range<usize>,
        buffer: &mut Buffer,
    ) -> Result<()> {
        let words = shelf.get(&self.measures)?;
        let all: Vec<_> = words.as_chunks().0.as_chunks().0.iter().map(Row::from_words).collect();
        let rows = wanted(&all);
        if rows.is_empty() {
            return Ok(());
        }
        let batch = match is_whole {
            true => Batch::Held(self.columns.rows(table, 0..table.attributes.len(), &rows)?),
            false => Batch::Shelved(self.columns.clone(), rows.clone()),
        };
        buffer.push_measured(all[rows].iter().copied(), batch)
    }
}
