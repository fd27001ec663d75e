//! Cuts rows into blocks, and blocks into pages. Each has a box, so each ends where the curve leaves a large
//! cell, which keeps the boxes tight. It is then from a half to one and a half times its usual size.
//!
//! A row whose geometry repeats the one before it is a copy. A copy takes next to no room and no box could tell
//! it from its original, so it counts for little, and a page ends early to keep a shape's copies together.

use std::cmp::{Ordering, Reverse};
use std::ops::Range;

use sfc::separation;
use spq_columns::group_by_weight;

use crate::packed::page::MAX_ROWS;
use crate::write::budget::Budget;
use crate::write::buffer::{Buffer, Row, weight};
use crate::write::size::Size;
use crate::{Layout, WriteOptions};

/// What one vertex costs. A copy's vertex costs a fraction of that.
const VERTEX_COST: usize = 4;
/// From this many vertices, encoding a shape a second time takes more room than another page does.
const LARGE_SHAPE: u32 = 128;

#[derive(Clone)]
pub(crate) struct Page {
    pub size: Size,
    /// The number of rows in each of its blocks.
    pub blocks: Vec<u32>,
    /// The vertices of shapes that an earlier block of the page has too.
    pub repeated_vertices: usize,
    /// About how many other vertices are encoded.
    pub distinct_vertices: usize,
}

/// The rows of a block or a page so far.
#[derive(Clone, Copy, Default)]
struct Amount {
    size: Size,
    cost: usize,
}

struct Block {
    amount: Amount,
    /// How large a cell the curve leaves after its last row.
    gap: u32,
    /// The weight of its last row if the next block starts with a copy of that, and otherwise 0.
    copied: u32,
}

/// What a block or a page aims at, and what it may not exceed unless it is one row.
#[derive(Clone, Copy)]
struct PageTarget {
    cost: usize,
    max_rows: usize,
    max_bytes: usize,
    /// How many vertices of copies cost 1.
    copied_vertices_per_cost: usize,
}

impl PageTarget {
    fn new(vertices: usize, budget: &Budget, options: &WriteOptions) -> PageTarget {
        // Portable pages are half the size of packed ones, so twice the copies still fit a reader's memory.
        let is_small = options.layout == Layout::Portable && options.vertices_in_page() <= 1 << 13;
        PageTarget {
            cost: vertices * VERTEX_COST,
            max_rows: budget.row_group.rows.min(MAX_ROWS),
            max_bytes: budget.row_group.bytes / 2,
            copied_vertices_per_cost: if is_small { 8 } else { 4 },
        }
    }

    #[inline]
    fn cost_of_copy(self, vertices: usize) -> usize {
        vertices.div_ceil(self.copied_vertices_per_cost)
    }

    /// Adds `next` if there is room for it. A row that reaches the target by itself stands alone.
    #[inline]
    fn add(self, to: &mut Amount, next: Amount) -> bool {
        let (size, cost) = (to.size + next.size, to.cost + next.cost);
        let is_alone = next.cost >= self.cost || to.size.rows == 1 && to.cost >= self.cost;
        let fits = cost <= self.cost + self.cost / 2
            && size.rows <= self.max_rows
            && size.bytes <= self.max_bytes;
        let has_room = fits && !is_alone || to.size.rows == 0;
        if has_room {
            *to = Amount { size, cost };
        }
        has_room
    }

    /// Takes more of `rows`, whose first ones `block` has, until it has all or costs `enough`.
    fn grow(self, mut block: Amount, before: &Row, rows: &[Row], enough: usize) -> Amount {
        let mut last = rows[..block.size.rows].last().unwrap_or(before);
        for row in &rows[block.size.rows..] {
            let vertices = row.weight() as usize;
            let cost = if row.repeats(last) {
                self.cost_of_copy(vertices)
            } else {
                vertices * VERTEX_COST
            };
            if block.cost >= enough || !self.add(&mut block, Amount { size: row.size(), cost }) {
                break;
            }
            last = row;
        }
        block
    }

    /// The block that `rows` start with. `before` is the row before them.
    fn first_block(self, before: &Row, rows: &[Row]) -> Amount {
        let least = self.grow(Amount::default(), before, rows, self.cost.div_ceil(2));
        let mut max_rows = 3 * least.size.rows;
        loop {
            let end = if max_rows < rows.len() {
                widest_gap(rows, least.size.rows, max_rows)
            } else {
                rows.len()
            };
            let block = self.grow(least, before, &rows[..end], usize::MAX);
            if block.size.rows == end {
                return block;
            }
            // The block was full before that gap, so look for an earlier one.
            max_rows = block.size.rows;
        }
    }
}

/// The row from `first` to `last` before which the curve leaves its largest cell.
fn widest_gap(rows: &[Row], first: usize, last: usize) -> usize {
    let (mut low, mut high) = (first - 1, last);
    let apart = |a: usize, b: usize| separation(rows[a].center, rows[b].center);
    while high - low > 1 {
        let middle = low.midpoint(high);
        match apart(low, middle).cmp(&apart(middle, high)) {
            Ordering::Greater => high = middle,
            // Of gaps that are alike, take one near the usual size.
            Ordering::Equal if middle >= first.midpoint(last) => high = middle,
            _ => low = middle,
        }
    }
    high
}

fn blocks(buffer: &Buffer, mut order: &[u32], target: PageTarget) -> Vec<Block> {
    // Rows are fetched this far ahead, which is more than a block can have.
    let reach = 2 * target.cost + 4;
    let (mut blocks, mut rows, mut start) = (Vec::new(), Vec::new(), 0);
    let mut before = Row::NULL;
    loop {
        if rows.len() - start < reach && !order.is_empty() {
            rows.drain(..std::mem::take(&mut start));
            let more = order.split_off(..order.len().min(2 * reach)).unwrap_or_default();
            rows.extend(buffer.rows(more));
        } else if start == rows.len() {
            return blocks;
        }
        let block = target.first_block(&before, &rows[start..]);
        start += block.size.rows;
        before = rows[start - 1];
        let next = rows.get(start);
        blocks.push(Block {
            amount: block,
            gap: next.map_or(u32::MAX, |next| separation(before.center, next.center)),
            copied: next.filter(|next| next.repeats(&before)).map_or(0, Row::weight),
        });
    }
}

/// Whether a page that ends before `order[end]` would separate the copies of a large shape.
pub(crate) fn separates_copies(buffer: &Buffer, order: &[u32], end: usize) -> bool {
    let around = buffer.rows(&order[end.saturating_sub(1)..order.len().min(end + 1)]);
    matches!(around[..], [last, next] if next.repeats(&last) && next.weight() >= LARGE_SHAPE)
}

/// Cuts the rows that `order` names into pages of about `vertices` each.
pub(crate) fn cut(
    buffer: &Buffer,
    order: &[u32],
    vertices: usize,
    budget: &Budget,
    options: &WriteOptions,
) -> Vec<Page> {
    let target = PageTarget::new(vertices, budget, options);
    let blocks =
        blocks(buffer, order, PageTarget::new(options.vertices_in_block(), budget, options));
    let (mut rest, mut pages) = (&blocks[..], Vec::new());
    while !rest.is_empty() {
        let mut page = Amount::default();
        let ends = (1..).zip(rest).map_while(|(count, &Block { mut amount, gap, copied })| {
            // Otherwise a large shape would fill a page, and its copies would need it again on the next.
            if count == 1 && amount.size.rows == 1 && copied > 0 {
                amount.cost = target.cost_of_copy(amount.size.weight);
            }
            target.add(&mut page, amount).then_some((count, page, gap, copied))
        });
        // The best end keeps copies together, leaves the page half full, is at a wide gap and is near the target.
        let merit = |&(_, page, gap, copied): &(usize, Amount, u32, u32)| {
            let fit = (gap, Reverse(page.cost.abs_diff(target.cost)));
            (copied < LARGE_SHAPE, (2 * page.cost >= target.cost).then_some(fit))
        };
        let Some((count, page, ..)) = ends.max_by_key(merit) else { break };
        let taken = rest.split_off(..count).unwrap_or_default();
        let cost: usize = taken.iter().map(|block| block.amount.cost).sum();
        pages.push(Page {
            size: page.size,
            blocks: taken.iter().map(|block| block.amount.size.rows as u32).collect(),
            repeated_vertices: taken[..count - 1].iter().map(|block| block.copied as usize).sum(),
            distinct_vertices: cost / VERTEX_COST,
        });
    }
    pages
}

/// The pages of a geometry column other than the primary one, given each row's bytes of WKB. They have no boxes,
/// so they end wherever they are full.
pub(crate) fn unindexed_pages(lengths: impl Iterator<Item = usize>, vertices: usize) -> Vec<Page> {
    let size = |bytes| Size { rows: 1, weight: weight(bytes / 16, bytes) as usize, bytes };
    let sizes: Vec<_> = lengths.map(size).collect();
    let groups = group_by_weight(sizes.iter().map(|size| size.weight as f64), vertices as f64);
    let page = |rows: Range<usize>| {
        let size: Size = sizes[rows].iter().copied().sum();
        Page { size, blocks: vec![size.rows as u32], repeated_vertices: 0, distinct_vertices: 0 }
    };
    groups.into_iter().map(page).collect()
}
