//! The bands of neighbouring columns in which some rows are worked on.

use std::ops::Range;

use rayon::prelude::*;

use super::buffer::Buffer;
use super::cut::{Cutter, RowGroupRows};
use super::size::Size;
use super::table::Table;

/// The most in a band of a temporary file. Each piece draws on all of them, so they should stay in the cache.
const SHELVED_COLUMNS: f64 = 64.0;

pub(super) struct Columns {
    pub range: Range<usize>,
    /// Whether it is one column, which has to be worked on in slices.
    pub is_large: bool,
}

/// Bands of at most `most` by `weights`, but for a large column, which is alone.
fn cut(
    weights: impl Iterator<Item = f64>,
    most: f64,
    is_large: impl Fn(usize) -> bool,
) -> Vec<Columns> {
    let weight = |(column, own)| if is_large(column) { f64::INFINITY } else { own };
    let bands = spq_columns::bands(weights.enumerate().map(weight), most);
    bands.into_iter().map(|range| Columns { is_large: is_large(range.start), range }).collect()
}

/// The bands in which rows of `size` are encoded, if their columns take `bytes`.
fn for_encoding(table: &Table, buffer: &Buffer, size: Size, bytes: &[usize]) -> Vec<Columns> {
    let weights = bytes.iter().map(|own| (own + buffer.column_overhead()) as f64);
    let most = weights.clone().sum::<f64>() * table.budget.band as f64 / size.bytes as f64;
    let is_long = buffer.is_shelved() && table.budget.is_long(size.rows);
    cut(weights, most, |column| is_long || table.budget.is_large(bytes[column]))
}

/// What rows of `size` have of a column that is spread evenly, and of which the buffer has `all`.
fn share(all: usize, size: Size, buffer: &Buffer) -> usize {
    (all as f64 * size.rows as f64 / buffer.len() as f64) as usize
}

/// The bands in which some rows of a round on the shelf are encoded.
pub(super) fn of_round(table: &Table, buffer: &Buffer, size: Size) -> Vec<Columns> {
    // All the round is loaded for any of its rows, and codes grow again when they are gathered.
    let all = buffer.loaded_bytes().iter().zip(&buffer.column_bytes);
    let bytes: Vec<_> = all.map(|(&loaded, &mean)| loaded.max(share(mean, size, buffer))).collect();
    for_encoding(table, buffer, Size { bytes: size.bytes.max(bytes.iter().sum()), ..size }, &bytes)
}

/// The slices of `order` in which a large column is worked on. Rows may load larger than they measure.
pub(super) fn slices<'a>(table: &Table, buffer: &Buffer, order: &'a [u32]) -> Vec<&'a [u32]> {
    let loaded: usize = buffer.loaded_bytes().iter().sum();
    let share = (buffer.size().bytes as f64 / loaded as f64).min(1.0);
    let most = (table.budget.band as f64 * share) as usize;
    Cutter::by_cost(most).slices(buffer, order, |size| size.bytes)
}

/// What each column's values take in each group. Their means would not do, since a column may fill one region.
fn column_bytes(buffer: &Buffer, order: &[u32], groups: &[RowGroupRows]) -> Vec<Vec<usize>> {
    let mut group_of = vec![0u32; buffer.len()];
    for (number, group) in (0..).zip(groups) {
        order[group.rows.clone()].iter().for_each(|&row| group_of[row as usize] = number);
    }
    let of_column = |(column, &all): (usize, &usize)| {
        let mut batches = buffer.held(column).peekable();
        let is_even =
            batches.peek().is_some_and(|(_, held)| held.values.data_type().is_primitive());
        if is_even || groups.len() == 1 {
            return groups.iter().map(|group| share(all, group.size, buffer)).collect();
        }
        let mut totals = vec![0; groups.len()];
        for (rows, held) in batches {
            for (&group, bytes) in group_of[rows].iter().zip(held.row_bytes()) {
                totals[group as usize] += bytes;
            }
        }
        totals
    };
    let all: Vec<Vec<_>> = buffer.column_bytes.par_iter().enumerate().map(of_column).collect();
    (0..groups.len()).map(|group| all.iter().map(|column| column[group]).collect()).collect()
}

/// For each group, the bands in which it is encoded.
pub(super) fn of_groups(
    table: &Table,
    buffer: &Buffer,
    order: &[u32],
    groups: &[RowGroupRows],
) -> Vec<Vec<Columns>> {
    let is_one_band = |group: &RowGroupRows| group.size.bytes <= table.budget.band;
    let one_band = || vec![Columns { range: 0..table.attributes.len(), is_large: false }];
    // Even a few rows load whole pieces, which are large if row groups are.
    let loads_more = buffer.is_shelved() && buffer.limits(table).0.bytes > table.budget.band;
    if groups.iter().all(is_one_band) && !loads_more {
        return groups.iter().map(|_| one_band()).collect();
    }
    if buffer.is_shelved() {
        return groups.iter().map(|group| of_round(table, buffer, group.size)).collect();
    }
    let bands = |(group, bytes): (&RowGroupRows, Vec<usize>)| match is_one_band(group) {
        true => one_band(),
        false => for_encoding(table, buffer, group.size, &bytes),
    };
    groups.iter().zip(column_bytes(buffer, order, groups)).map(bands).collect()
}

/// The bands in which a buffer goes to a temporary file, if `share` of it is in memory at once. Also what one
/// of them then takes, on average.
pub(super) fn for_shelf(table: &Table, buffer: &Buffer, share: f64) -> (Vec<Columns>, usize) {
    let (budget, bytes) = (table.budget, buffer.loaded_bytes());
    let weights = bytes.iter().map(|own| (own + buffer.column_overhead()) as f64 * share);
    let is_large = |column: usize| buffer.is_shelved() && budget.is_large(bytes[column]);
    let most = budget.shelved_band() as f64;
    let bands = cut(weights.clone().map(|own| own.max(most / SHELVED_COLUMNS)), most, is_large);
    let mean = weights.sum::<f64>() as usize / bands.len();
    (bands, mean)
}
