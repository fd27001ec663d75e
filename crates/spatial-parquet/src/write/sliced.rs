//! A column that is too large to be worked on whole, a slice of the order at a time.

use spq_storage::{Shelf, Spot};

use super::buffer::{Batch, Buffer};
use super::gather::BufferedColumn;
use super::held::Held;
use super::source::{Picked, Source};
use super::table::Table;
use crate::{Result, WriteOptions};

pub(super) struct Sliced<'a> {
    table: &'a Table,
    buffer: &'a Buffer,
    column: usize,
    slices: &'a [&'a [u32]],
    origin: Origin<'a>,
}

enum Origin<'a> {
    Loaded(Source<'a>),
    /// For each slice, what each batch that has any of its rows gave to it.
    Dealt(Box<Shelf>, Vec<Vec<Spot>>),
}

fn rising(order: &[u32]) -> Vec<u32> {
    let mut rows = order.to_vec();
    rows.sort_unstable();
    rows
}

/// The same, and `order` as positions among them.
fn ranked(order: &[u32]) -> (Vec<u32>, Vec<u32>) {
    let mut pairs: Vec<_> =
        order.iter().zip(0..).map(|(&row, at)| u64::from(row) << 32 | at).collect();
    pairs.sort_unstable();
    let mut ranks = vec![0; order.len()];
    pairs.iter().zip(0..).for_each(|(&pair, rank)| ranks[pair as u32 as usize] = rank);
    (pairs.iter().map(|pair| (pair >> 32) as u32).collect(), ranks)
}

impl<'a> Sliced<'a> {
    /// A large column on the shelf is loaded a batch at a time, and dealt out to the slices in a temporary file.
    pub(super) fn new(
        (table, options): (&'a Table, &WriteOptions),
        buffer: &'a Buffer,
        column: usize,
        slices: &'a [&'a [u32]],
    ) -> Result<Sliced<'a>> {
        let with = |origin| Ok(Sliced { table, buffer, column, slices, origin });
        let loaded = buffer.loaded_bytes()[column] + buffer.column_overhead();
        if !buffer.is_shelved() || !table.budget.is_large(loaded) {
            return with(Origin::Loaded(Source::of(table, buffer, column..column + 1)?.remove(0)));
        }
        let rows: Vec<_> = slices.iter().map(|order| rising(order)).collect();
        let of_slices = rows.iter().enumerate().flat_map(|(slice, all)| {
            buffer.by_batch(all).map(move |(batch, own)| (batch, slice, own))
        });
        let mut shares: Vec<_> = of_slices.collect();
        shares.sort_by_key(|&(batch, ..)| batch);

        let shelf = Shelf::new(options.temp_dir.clone());
        let mut spots = vec![Vec::new(); slices.len()];
        for shares in shares.chunk_by(|a, b| a.0 == b.0) {
            options.check_cancelled()?;
            let held = buffer.columns_of(table, shares[0].0, column..column + 1)?.remove(0);
            let values = BufferedColumn::new(vec![held.clone()]);
            for (_, slice, rows) in shares {
                let places: Vec<_> = rows.iter().map(|&row| (0, buffer.place(row).1)).collect();
                let share = match table.attributes[column] {
                    Some(_) => values.compact(&places)?,
                    // Points need no WKB.
                    None if held.values.is_empty() => held.clone(),
                    None => values.copy(&places)?.into(),
                };
                let mut bytes = Vec::new();
                share.flatten(&mut bytes)?;
                spots[*slice].push(shelf.put(&bytes)?);
            }
        }
        with(Origin::Dealt(shelf.into(), spots))
    }

    pub(super) fn slices(&self) -> &'a [&'a [u32]] {
        self.slices
    }

    /// Gives `work` the rows of one slice, in its order.
    pub(super) fn with<T>(
        &self,
        slice: usize,
        work: impl FnOnce(&Source, &Picked) -> Result<T>,
    ) -> Result<T> {
        let Sliced { table, buffer, column, .. } = *self;
        let order = self.slices[slice];
        let (shelf, spots) = match &self.origin {
            Origin::Loaded(source) => return work(source, &Picked::new(buffer, order)),
            Origin::Dealt(shelf, spots) => (shelf, &spots[slice]),
        };
        // The shares are the batches of a buffer of these rows alone.
        let ((rows, order), mut excerpt, mut shares) =
            (ranked(order), Buffer::default(), Vec::new());
        let mut measures = buffer.rows(&rows).into_iter();
        for ((_, own), spot) in buffer.by_batch(&rows).zip(spots) {
            shares.push(Held::unflatten(&shelf.get(spot)?, table.shelved_type(column))?);
            excerpt.push_measured(measures.by_ref().take(own.len()), Batch::Held(Vec::new()))?;
        }
        work(&Source::new(table, &excerpt, column, shares), &Picked::new(&excerpt, &order))
    }
}
