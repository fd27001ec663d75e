//! Cuts sorted rows into pages, and deals the pages out to row groups.

use std::ops::Range;

use rayon::prelude::*;
use tracing::trace_span;

use super::pages::{self, Page};
use crate::WriteOptions;
use crate::write::budget::Budget;
use crate::write::size::Size;
use crate::write::sort::SortedRows;

/// Pages are cut in parallel, in tasks of this many rows.
const TASK_ROWS: usize = 1 << 18;

/// The rows of a row group, as positions in the order, and the pages of its primary geometry.
pub(crate) struct RowGroupRows {
    pub rows: Range<usize>,
    pub pages: Vec<Page>,
    size: Size,
}

/// The slices of the order that are cut into pages on their own, each with the vertices that its pages aim at.
fn tasks(sorted: &SortedRows, usual_vertices: usize) -> Vec<(&[u32], usize)> {
    let SortedRows { buffer, order, partition_ends } = sorted;
    let Some(ends) = partition_ends else {
        return order.chunks(TASK_ROWS).map(|order| (order, usual_vertices)).collect();
    };
    let (mut tasks, mut start) = (Vec::new(), 0);
    // Partitions that share a shape's copies are cut together, into usual pages. Any other is one page, unless
    // huge rows have made it far too large.
    for ends in ends.split_inclusive(|&end| !pages::separates_copies(buffer, order, end)) {
        let end = ends[ends.len() - 1];
        let vertices = if ends.len() == 1 { 2 * usual_vertices } else { usual_vertices };
        tasks.push((&order[start..end], vertices));
        start = end;
    }
    tasks
}

pub(crate) fn row_groups(
    sorted: &SortedRows,
    budget: &Budget,
    options: &WriteOptions,
) -> Vec<RowGroupRows> {
    let cut = |(order, vertices)| {
        let _parallel = trace_span!("cut").entered();
        pages::cut(&sorted.buffer, order, vertices, budget, options)
    };
    let tasks = tasks(sorted, options.vertices_in_page());
    let pages: Vec<_> = tasks.into_par_iter().flat_map_iter(cut).collect();

    // Row groups get even shares, so that the last is not tiny.
    let max = budget.row_group;
    let total = pages.iter().map(|page| page.size).sum::<Size>().fill_ratio(max);
    let share = total / total.ceil();
    let (mut groups, mut start) = (Vec::<RowGroupRows>::new(), 0);
    for page in pages {
        let (rows, size) = (start..start + page.size.rows, page.size);
        let has_room = |group: &&mut RowGroupRows| {
            group.size.fill_ratio(max) < share && (group.size + size).bytes <= max.bytes
        };
        start = rows.end;
        match groups.last_mut().filter(has_room) {
            Some(group) => {
                group.pages.push(page);
                (group.rows.end, group.size) = (rows.end, group.size + size);
            }
            None => groups.push(RowGroupRows { rows, pages: vec![page], size }),
        }
    }
    groups
}
