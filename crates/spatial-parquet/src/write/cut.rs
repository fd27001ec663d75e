//! Where pages and row groups end.

use std::ops::Range;

use rayon::prelude::*;
use tracing::trace_span;

use super::buffer::{Buffer, Ordered};
use super::row::Row;
use super::size::Size;
use super::table::Table;
use crate::WriteOptions;
use crate::packed::page::MAX_ROWS;

/// Pages are cut in parallel, in stretches of this many rows.
const STRETCH_ROWS: usize = 1 << 18;
/// A point that repeats the last one costs next to nothing, so this many count as one vertex.
/// Otherwise each page's box and index entries would outweigh such data.
const REPEATS_PER_VERTEX: usize = 4;

/// The rows of a row group, as places in the order, and the number of rows in each of its pages.
pub(super) struct RowGroupRows {
    pub rows: Range<usize>,
    pub pages: Vec<usize>,
    pub size: Size,
}

/// Cuts rows into pages or the like, given each one's cost and size. A row that fills one gets its own.
#[derive(Clone)]
pub(super) struct Cutter {
    target: usize,
    most_rows: usize,
    most_bytes: usize,
    pages: Vec<Size>,
    page: Size,
    filled: usize,
}

impl Cutter {
    pub(super) fn by_cost(target: usize) -> Cutter {
        let (most_rows, most_bytes) = (usize::MAX, usize::MAX);
        Cutter {
            target,
            most_rows,
            most_bytes,
            pages: Vec::new(),
            page: Size::default(),
            filled: 0,
        }
    }

    pub(super) fn of_pages(target: usize, table: &Table, options: &WriteOptions) -> Cutter {
        let (most_rows, most_bytes) = (options.row_group_rows.min(MAX_ROWS), table.budget.band / 2);
        Cutter { most_rows, most_bytes, ..Cutter::by_cost(target) }
    }

    pub(super) fn add(&mut self, rows: impl Iterator<Item = (usize, Size)>) {
        let (mut page, mut filled) = (self.page, self.filled);
        for (cost, size) in rows {
            let is_full = filled.max(cost) >= self.target
                || page.rows == self.most_rows
                || page.bytes + size.bytes > self.most_bytes;
            if is_full && page.rows > 0 {
                self.pages.push(std::mem::take(&mut page));
                filled = 0;
            }
            page += size;
            filled += cost;
        }
        (self.page, self.filled) = (page, filled);
    }

    pub(super) fn finish(mut self) -> Vec<Size> {
        self.pages.extend(Some(self.page).filter(|page| page.rows > 0));
        self.pages
    }

    /// Cuts each stretch on its own. `cost` gets a row and the center of the one before.
    fn cut(
        &self,
        buffer: &Buffer,
        stretches: Vec<&[u32]>,
        cost: impl Fn(&Row, [f64; 2]) -> usize + Sync,
    ) -> Vec<Size> {
        let cut = |order: &[u32]| {
            let _parallel = trace_span!("cut").entered();
            let (mut cutter, mut last) = (self.clone(), [f64::NAN; 2]);
            for order in order.chunks(1024) {
                let mut costed =
                    |row: Row| (cost(&row, std::mem::replace(&mut last, row.center)), row.size());
                cutter.add(buffer.rows(order).into_iter().map(&mut costed));
            }
            cutter.finish()
        };
        stretches.into_par_iter().map(cut).collect::<Vec<_>>().concat()
    }

    pub(super) fn slices<'a>(
        &self,
        buffer: &Buffer,
        order: &'a [u32],
        cost: impl Fn(Size) -> usize + Sync,
    ) -> Vec<&'a [u32]> {
        let stretches = order.chunks(STRETCH_ROWS / 2).collect();
        split(
            order,
            self.cut(buffer, stretches, |row, _| cost(row.size())).iter().map(|size| size.rows),
        )
    }
}

pub(super) fn split(mut order: &[u32], lengths: impl Iterator<Item = usize>) -> Vec<&[u32]> {
    lengths.filter_map(|rows| order.split_off(..rows)).collect()
}

pub(super) fn row_groups(
    table: &Table,
    buffer: &Buffer,
    Ordered { order, partition_ends }: &Ordered,
    options: &WriteOptions,
) -> Vec<RowGroupRows> {
    // A partition is one page, unless huge rows have made it far too large.
    let (stretches, vertices): (Vec<_>, _) = match partition_ends {
        Some(ends) => (
            [0].iter().chain(ends).zip(ends).map(|(&start, &end)| &order[start..end]).collect(),
            2 * options.page_vertices,
        ),
        None => (order.chunks(STRETCH_ROWS).collect(), options.page_vertices),
    };
    let cost = |row: &Row, last: [f64; 2]| {
        let repeats = (row.weight() == 1) & (row.center[0] == last[0]) & (row.center[1] == last[1]);
        if repeats { 1 } else { row.weight() as usize * REPEATS_PER_VERTEX }
    };
    let pages = Cutter::of_pages(vertices * REPEATS_PER_VERTEX, table, options)
        .cut(buffer, stretches, cost);

    // Even shares, so that no runt is left over.
    let limits = buffer.limits(table);
    let total = limits.load(pages.iter().fold(Size::default(), |all, &page| all + page));
    let share = total / total.ceil();
    let (mut groups, mut start) = (Vec::<RowGroupRows>::new(), 0);
    for page in pages {
        let has_room = |group: &&mut RowGroupRows| {
            limits.load(group.size) < share && (group.size + page).bytes <= limits.0.bytes
        };
        let rows = start..start + page.rows;
        start = rows.end;
        match groups.last_mut().filter(has_room) {
            Some(group) => {
                group.pages.push(page.rows);
                (group.rows.end, group.size) = (rows.end, group.size + page);
            }
            None => groups.push(RowGroupRows { rows, pages: vec![page.rows], size: page }),
        }
    }
    groups
}
