//! Where pages and row groups end.

use std::ops::Range;

use rayon::prelude::*;
use tracing::trace_span;

use super::buffer::{Buffer, Ordered};
use super::cells::{self, Bounds, Page};
use super::size::Size;
use super::table::Table;
use crate::packed::page::MAX_ROWS;
use crate::{Layout, WriteOptions};

/// Pages are cut in parallel, in stretches of this many rows.
const STRETCH_ROWS: usize = 1 << 18;

/// The rows of a row group, as places in the order, and the pages of its primary geometry.
pub(super) struct RowGroupRows {
    pub rows: Range<usize>,
    pub pages: Vec<Page>,
    pub size: Size,
}

fn page_bounds(table: &Table, options: &WriteOptions) -> Bounds {
    // Portable pages are half the size of packed ones, so as many copies still fit a reader's memory.
    let is_small = options.layout == Layout::Portable && options.vertices_in_page() <= 1 << 13;
    let for_copies = if is_small { 32 } else { 16 };
    let bytes = table.budget.page();
    Bounds { rows: options.row_group_rows.min(MAX_ROWS), bytes, for_copies }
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

    pub(super) fn of_pages(table: &Table, options: &WriteOptions) -> Cutter {
        let Bounds { rows: most_rows, bytes: most_bytes, .. } = page_bounds(table, options);
        Cutter { most_rows, most_bytes, ..Cutter::by_cost(options.vertices_in_page()) }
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

    /// Cuts stretches of the order, each on its own.
    pub(super) fn slices<'a>(
        &self,
        buffer: &Buffer,
        order: &'a [u32],
        cost: impl Fn(Size) -> usize + Sync,
    ) -> Vec<&'a [u32]> {
        let cut = |order: &'a [u32]| {
            let (_parallel, mut cutter) = (trace_span!("cut").entered(), self.clone());
            for order in order.chunks(1024) {
                cutter.add(buffer.rows(order).iter().map(|row| (cost(row.size()), row.size())));
            }
            split(order, cutter.finish().iter().map(|size| size.rows))
        };
        order.par_chunks(STRETCH_ROWS / 2).map(cut).collect::<Vec<_>>().concat()
    }
}

pub(super) fn split(mut order: &[u32], lengths: impl Iterator<Item = usize>) -> Vec<&[u32]> {
    lengths.filter_map(|rows| order.split_off(..rows)).collect()
}

/// Stretches of the order, with the vertices that their pages aim at. A partition is one page, unless huge rows
/// have made it far too large. Those that share a shape's copies are cut together, into `usual` pages.
fn of_partitions<'a>(
    buffer: &Buffer,
    order: &'a [u32],
    ends: &[usize],
    usual: usize,
) -> Vec<(&'a [u32], usize)> {
    let mut start = 0;
    let stretch = |ends: &[usize]| {
        let end = ends[ends.len() - 1];
        let own = &order[std::mem::replace(&mut start, end)..end];
        (own, if ends.len() == 1 { 2 * usual } else { usual })
    };
    ends.split_inclusive(|&end| !cells::parts_copies(buffer, order, end)).map(stretch).collect()
}

pub(super) fn row_groups(
    table: &Table,
    buffer: &Buffer,
    Ordered { order, partition_ends }: &Ordered,
    options: &WriteOptions,
) -> Vec<RowGroupRows> {
    let usual = options.vertices_in_page();
    let stretches = match partition_ends {
        Some(ends) => of_partitions(buffer, order, ends, usual),
        None => order.chunks(STRETCH_ROWS).map(|order| (order, usual)).collect(),
    };
    let cut = |(order, vertices)| {
        let _parallel = trace_span!("cut").entered();
        cells::pages(
            buffer,
            order,
            [options.vertices_in_block(), vertices],
            page_bounds(table, options),
        )
    };
    let pages: Vec<_> = stretches.into_par_iter().flat_map_iter(cut).collect();

    // Even shares, so that no runt is left over.
    let limits = buffer.limits(table);
    let total = limits.load(pages.iter().fold(Size::default(), |all, page| all + page.size));
    let share = total / total.ceil();
    let (mut groups, mut start) = (Vec::<RowGroupRows>::new(), 0);
    for page in pages {
        let (rows, size) = (start..start + page.size.rows, page.size);
        let has_room = |group: &&mut RowGroupRows| {
            limits.load(group.size) < share && (group.size + size).bytes <= limits.0.bytes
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
