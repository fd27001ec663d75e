//! Where pages and row groups end.

use super::buffer::{Buffer, Size};
use crate::WriteOptions;

/// A window reads the whole index of each row group that it touches, so they are kept modest.
const ROW_GROUP_WEIGHT: usize = 1 << 22;
const ROW_GROUP_BYTES: usize = 128 << 20;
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
        (size.bytes, ROW_GROUP_BYTES),
    ];
    shares.into_iter().map(|(used, most)| used as f64 / most as f64).fold(0.0, f64::max)
}

/// Cuts rows into pages, given each one's cost and size. A row that fills a page gets its own.
pub(super) fn pages(
    rows: impl Iterator<Item = (usize, Size)>,
    target: usize,
    most_rows: usize,
) -> Vec<Size> {
    let (mut pages, mut page, mut filled) = (Vec::new(), Size::default(), 0);
    for (cost, size) in rows {
        let is_full =
            filled >= target || page.rows == most_rows || page.bytes >= ROW_GROUP_BYTES / 16;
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

pub(super) fn row_groups<'a>(
    buffer: &Buffer,
    mut order: &'a [u32],
    options: &WriteOptions,
) -> Vec<RowGroupRows<'a>> {
    let mut last = [f64::NAN; 2];
    let costs = order.iter().map(|&index| {
        let row = buffer.row(index);
        let repeats = (row.weight == 1) & (row.center[0] == last[0]) & (row.center[1] == last[1]);
        last = row.center;
        (if repeats { 1 } else { row.weight as usize * REPEATS_PER_VERTEX }, buffer.row_size(row))
    });
    let pages = pages(costs, options.page_vertices * REPEATS_PER_VERTEX, options.row_group_rows);

    // Even shares, so that no runt is left over.
    let total = load(buffer.size(), options);
    let share = total / total.ceil();
    let mut groups: Vec<RowGroupRows> = Vec::new();
    for page in pages {
        match groups.last_mut().filter(|group| load(group.size, options) < share) {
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
