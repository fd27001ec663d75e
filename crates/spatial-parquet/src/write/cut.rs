//! Where pages and row groups end.

use rayon::prelude::*;

use super::budget::Budget;
use super::buffer::{Buffer, Ordered, Size};
use crate::WriteOptions;
use crate::packed::page::MAX_ROWS;

/// A window reads the whole index of each row group that it touches, so they are kept modest.
const ROW_GROUP_WEIGHT: usize = 1 << 22;

/// Pages are cut in parallel, in stretches of this many rows.
const STRETCH_ROWS: usize = 1 << 19;
/// A point that repeats the last one costs next to nothing, so this many count as one vertex.
/// Otherwise each page's box and index entries would outweigh such data.
const REPEATS_PER_VERTEX: usize = 4;

/// The rows of a row group, as positions in the buffer, and the number of rows in each of its pages.
pub(super) struct RowGroupRows<'a> {
    pub order: &'a [u32],
    pub pages: Vec<usize>,
    pub size: Size,
}

/// How many row groups this much would fill.
pub(super) fn load(size: Size, options: &WriteOptions) -> f64 {
    let shares = [
        (size.rows, options.row_group_rows),
        (size.weight, ROW_GROUP_WEIGHT),
        (size.bytes, Budget::new(options).row_group),
    ];
    shares.into_iter().map(|(used, most)| used as f64 / most as f64).fold(0.0, f64::max)
}

/// Cuts rows into pages, given each one's cost and size. A row that fills a page gets its own.
pub(super) fn pages(
    rows: impl Iterator<Item = (usize, Size)>,
    target: usize,
    options: &WriteOptions,
) -> Vec<Size> {
    let (most_rows, most_bytes) =
        (options.row_group_rows.min(MAX_ROWS), Budget::new(options).row_group / 2);
    let (mut pages, mut page, mut filled) = (Vec::new(), Size::default(), 0);
    for (cost, size) in rows {
        let is_full =
            filled >= target || page.rows == most_rows || page.bytes + size.bytes > most_bytes;
        if page.rows > 0 && (is_full || cost >= target) {
            pages.push(std::mem::take(&mut page));
            filled = 0;
        }
        page += size;
        filled += cost;
    }
    pages.extend(Some(page).filter(|page| page.rows > 0));
    pages
}

/// The pages of rows that lie side by side, each holding about `vertices`.
fn pages_of(buffer: &Buffer, order: &[u32], vertices: usize, options: &WriteOptions) -> Vec<Size> {
    let mut last = [f64::NAN; 2];
    let costs = order.iter().map(|&index| {
        let row = buffer.row(index);
        let repeats = (row.weight == 1) & (row.center[0] == last[0]) & (row.center[1] == last[1]);
        last = row.center;
        (if repeats { 1 } else { row.weight as usize * REPEATS_PER_VERTEX }, buffer.row_size(row))
    });
    pages(costs, vertices * REPEATS_PER_VERTEX, options)
}

pub(super) fn row_groups<'a>(
    buffer: &Buffer,
    ordered: &'a Ordered,
    options: &WriteOptions,
) -> Vec<RowGroupRows<'a>> {
    let mut order = &ordered.order[..];
    // A partition is one page, unless huge rows have made it far too large.
    let (stretches, vertices): (Vec<_>, _) = match &ordered.partition_ends {
        Some(ends) => (
            [0].iter().chain(ends).zip(ends).map(|(&start, &end)| &order[start..end]).collect(),
            2 * options.page_vertices,
        ),
        None => (order.chunks(STRETCH_ROWS).collect(), options.page_vertices),
    };
    let pages = stretches
        .par_iter()
        .map(|rows| pages_of(buffer, rows, vertices, options))
        .collect::<Vec<_>>()
        .concat();

    // Even shares, so that no runt is left over.
    let total = load(pages.iter().fold(Size::default(), |all, &page| all + page), options);
    let share = total / total.ceil();
    let mut groups: Vec<RowGroupRows> = Vec::new();
    for page in pages {
        match groups.last_mut().filter(|group| {
            load(group.size, options) < share
                && (group.size + page).bytes <= Budget::new(options).row_group
        }) {
            Some(group) => {
                group.pages.push(page.rows);
                group.size += page;
            }
            None => groups.push(RowGroupRows { order: &[], pages: vec![page.rows], size: page }),
        }
    }
    for group in &mut groups {
        (group.order, order) = order.split_at(group.size.rows);
    }
    groups
}
