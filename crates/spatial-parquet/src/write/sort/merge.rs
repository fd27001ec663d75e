//! Merges spilled runs by ranges of keys.
//!
//! The first key of every block is in memory. Those keys cut the final order into ranges that each fit in
//! memory. A range loads the blocks that reach into it and sorts its own rows of them. So the merge needs no
//! heap, and several ranges can be merged at once.

use sfc::{Curve, Key};
use spq_jobs::in_order;
use tracing::trace_span;

use super::order::along;
use super::run::{Run, RunStore, SpillBlock};
use crate::Result;
use crate::write::buffer::{Buffer, Row};
use crate::write::size::Size;

/// Ranges that are under way in a pass that only makes longer runs, and so has no row groups to hold.
const RANGES_IN_A_PASS: usize = 3;

/// A place in the final order: a key, and then a block's number, since equal keys keep the input's order.
type Bound = (Key, usize);

/// Some consecutive rows of the final order, which are still in their blocks.
pub(crate) struct KeyRange<'a> {
    /// With their numbers, which count the blocks of all runs in the input's order.
    blocks: Vec<(usize, &'a SpillBlock)>,
    /// `None` takes the blocks from their starts.
    start: Option<Bound>,
    /// Exclusive. `None` takes the blocks to their ends.
    end: Option<Bound>,
}

impl KeyRange<'_> {
    /// The range's rows, block by block, and so in the input's order where their keys are equal.
    pub(crate) fn load(&self, store: &RunStore, curve: Curve) -> Result<Buffer> {
        let _parallel = trace_span!("merge").entered();
        let mut buffer = Buffer::with_capacity(self.blocks.iter().map(|(_, b)| b.size.rows).sum());
        for &(number, block) in &self.blocks {
            let count_before = |rows: &[Row], bound: Bound| {
                let is_before = |row: &Row| (Key::new(row, curve), number) < bound;
                // Most blocks lie wholly on one side, which two keys show.
                match (rows.first().is_some_and(is_before), rows.last().is_some_and(is_before)) {
                    (false, _) => 0,
                    (_, true) => rows.len(),
                    _ => rows.partition_point(is_before),
                }
            };
            let wanted = |rows: &[Row]| {
                let start = self.start.map_or(0, |start| count_before(rows, start));
                start..self.end.map_or(rows.len(), |end| count_before(rows, end))
            };
            store.load(block, wanted, &mut buffer)?;
        }
        Ok(buffer)
    }
}

/// The bytes of rows, as they were measured, that fit in a range. Rows may load larger than they measured,
/// since each block has its own copy of a dictionary's entries.
fn range_bytes(store: &RunStore, runs: &[Run]) -> usize {
    let blocks = || runs.iter().flatten();
    let measured = store.budget.while_sorting(blocks().map(|block| block.size).sum());
    let loaded: usize = blocks().map(|block| block.loaded_bytes).sum();
    (store.budget.key_range() as f64 * (measured as f64 / loaded as f64).min(1.0)) as usize
}

/// Ranges that give `runs` back one after another, unmerged.
pub(crate) fn concatenated<'a>(store: &RunStore, runs: &'a [Run]) -> Vec<KeyRange<'a>> {
    let blocks: Vec<_> = runs.iter().flatten().enumerate().collect();
    let bytes = blocks.iter().map(|(_, block)| store.budget.while_sorting(block.size) as f64);
    let groups = spq_columns::group_by_weight(bytes, range_bytes(store, runs) as f64);
    let range = |group| KeyRange { blocks: Vec::from(&blocks[group]), start: None, end: None };
    groups.into_iter().map(range).collect()
}

/// Ranges that merge `runs`, each of which is sorted along the curve.
pub(crate) fn merged<'a>(store: &RunStore, runs: &'a [Run]) -> Vec<KeyRange<'a>> {
    let max_bytes = range_bytes(store, runs);
    let is_full = |size| store.budget.while_sorting(size) >= max_bytes;
    let mut by_key = Vec::new();
    for (run, blocks) in runs.iter().enumerate() {
        for block in blocks {
            by_key.push((block, run, by_key.len()));
        }
    }
    by_key.sort_by_key(|(block, ..)| block.first_key);

    // Each run's latest block, which may reach into the next range.
    let mut open = vec![None; runs.len()];
    let mut range = KeyRange { blocks: Vec::new(), start: None, end: None };
    let (mut ranges, mut filled) = (Vec::new(), Size::default());
    for same_key in by_key.chunk_by(|a, b| a.0.first_key == b.0.first_key) {
        // Such blocks are mostly copies of one shape, which compress only if they stay in one range.
        let copies: Size = same_key.iter().map(|(block, ..)| block.size).sum();
        let ends_early = same_key.len() > 1 && is_full(filled + copies) && !is_full(copies);
        for (at, &(block, run, number)) in same_key.iter().enumerate() {
            if filled.rows > 0 && (is_full(filled) || at == 0 && ends_early) {
                range.end = Some((block.first_key, if at == 0 { 0 } else { number }));
                let blocks = open.iter().flatten().copied().collect();
                let next = KeyRange { blocks, start: range.end, end: None };
                ranges.push(std::mem::replace(&mut range, next));
                filled = Size::default();
            }
            range.blocks.push((number, block));
            open[run] = Some((number, block));
            filled += block.size;
        }
    }
    ranges.push(range);
    for range in &mut ranges {
        range.blocks.sort_unstable_by_key(|(number, _)| *number);
    }
    ranges
}

/// Merges `runs` into one longer run.
fn merge_pass(store: &RunStore, runs: &[Run], curve: Curve) -> Result<Run> {
    let jobs = merged(store, runs).into_iter().map(|range| {
        move || {
            let buffer = range.load(store, curve)?;
            store.write(&buffer, &along(&buffer, curve)?)
        }
    });
    let parts: Result<Vec<Run>> =
        rayon::in_place_scope_fifo(|scope| in_order(scope, jobs, RANGES_IN_A_PASS).collect());
    Ok(parts?.into_iter().flatten().collect())
}

/// Merges neighbouring runs until they are few enough for one last pass. Each range also reads a block of
/// every run that is only partly its own, and those must not outweigh the range.
pub(crate) fn reduce_runs(store: &RunStore, mut runs: Vec<Run>, curve: Curve) -> Result<Vec<Run>> {
    let max_runs = (range_bytes(store, &runs) / store.budget.block()).max(2);
    while runs.len() > max_runs {
        let mut longer = Vec::new();
        while runs.len() > 1 && runs.len() + longer.len() > max_runs {
            let excess = runs.len() + longer.len() - max_runs;
            let group: Vec<_> = runs.drain(..runs.len().min(max_runs).min(excess + 1)).collect();
            longer.push(merge_pass(store, &group, curve)?);
        }
        longer.append(&mut runs);
        runs = longer;
    }
    Ok(runs)
}
