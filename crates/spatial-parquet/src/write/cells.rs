//! Blocks and pages that end where the curve leaves a large cell, so that their boxes are tight. Each is
//! from a half to one and a half times the usual size, but a page ends early to keep a shape's copies together.

use sfc::separation;

use super::buffer::Buffer;
use super::row::Row;
use super::size::Size;

/// Costs are in these parts of a vertex.
const VERTEX_COST: usize = 4;
/// Stating a shape of so many vertices again costs more than another page does.
const LARGE_SHAPE: u32 = 128;

/// What no page may exceed, unless it is one row.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    pub rows: usize,
    pub bytes: usize,
    /// How many times its usual vertices, if they are copies. A geometry that repeats the last one takes next
    /// to no room, and no box could tell them apart. Each page's box, index entries and first copy would outweigh such data.
    pub for_copies: usize,
}

pub(super) struct Page {
    pub size: Size,
    /// The rows of each.
    pub blocks: Vec<u32>,
    /// How many of its vertices are those of a shape that an earlier block of it has too.
    pub restated: usize,
    /// About how many are coded otherwise.
    pub stated: usize,
}

#[derive(Clone, Copy, Default)]
struct Amount {
    size: Size,
    cost: usize,
}

struct Block {
    amount: Amount,
    /// The separation from the next.
    gap: u32,
    /// The weight of its last row if the next repeats that, and otherwise 0.
    copied: u32,
}

/// A usual cost, and the bounds.
#[derive(Clone, Copy)]
struct Aim(usize, Bounds);

impl Aim {
    #[inline]
    fn cost_of_copy(self, vertices: usize) -> usize {
        vertices.div_ceil(self.1.for_copies / VERTEX_COST)
    }

    /// Adds `next` if there is room for it. What is full alone stays alone.
    #[inline]
    fn add(self, to: &mut Amount, next: Amount) -> bool {
        let (Aim(usual, most), size, cost) = (self, to.size + next.size, to.cost + next.cost);
        let is_alone = next.cost >= usual || to.size.rows == 1 && to.cost >= usual;
        let fits = cost <= usual + usual / 2 && size.rows <= most.rows && size.bytes <= most.bytes;
        let has_room = fits && !is_alone || to.size.rows == 0;
        if has_room {
            *to = Amount { size, cost };
        }
        has_room
    }

    /// Takes more of `rows`, whose first ones `block` has, until it has `end` of them or costs `enough`.
    fn grow(
        self,
        mut block: Amount,
        (before, rows): (&Row, &[Row]),
        end: usize,
        enough: usize,
    ) -> Amount {
        let mut last = rows[..block.size.rows].last().unwrap_or(before);
        for row in &rows[block.size.rows..end] {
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

    /// `before` is the row before `rows`.
    fn first_block(self, before: &Row, rows: &[Row]) -> Amount {
        let least = self.grow(Amount::default(), (before, rows), rows.len(), self.0.div_ceil(2));
        let mut most = 3 * least.size.rows;
        loop {
            let end = if most < rows.len() {
                widest_gap(rows, least.size.rows, most)
            } else {
                rows.len()
            };
            let block = self.grow(least, (before, rows), end, usize::MAX);
            if block.size.rows == end {
                return block;
            }
            most = block.size.rows;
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
            std::cmp::Ordering::Greater => high = middle,
            // Of gaps that are alike, one near the usual size.
            std::cmp::Ordering::Equal if middle >= first.midpoint(last) => high = middle,
            _ => low = middle,
        }
    }
    high
}

fn blocks(buffer: &Buffer, mut order: &[u32], aim: Aim) -> Vec<Block> {
    // More than a block can have.
    let reach = 2 * aim.0 + 4;
    let (mut blocks, mut rows, mut start) = (Vec::new(), Vec::new(), 0);
    let mut before = Row::NULL;
    loop {
        if rows.len() - start < reach && !order.is_empty() {
            rows.drain(..std::mem::take(&mut start));
            rows.extend(
                buffer.rows(order.split_off(..order.len().min(2 * reach)).unwrap_or_default()),
            );
        } else if start == rows.len() {
            return blocks;
        }
        let block = aim.first_block(&before, &rows[start..]);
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

/// Whether a page that ends before `order[end]` would part the copies of a large shape.
pub(super) fn parts_copies(buffer: &Buffer, order: &[u32], end: usize) -> bool {
    let around = buffer.rows(&order[end.saturating_sub(1)..order.len().min(end + 1)]);
    matches!(around[..], [last, next] if next.repeats(&last) && next.weight() >= LARGE_SHAPE)
}

/// `vertices` has the usual number in a block, and in a page.
pub(super) fn pages(
    buffer: &Buffer,
    order: &[u32],
    vertices: [usize; 2],
    bounds: Bounds,
) -> Vec<Page> {
    let [block, aim] = vertices.map(|vertices| Aim(vertices * VERTEX_COST, bounds));
    let (blocks, mut pages) = (blocks(buffer, order, block), Vec::new());
    let mut rest = &blocks[..];
    while !rest.is_empty() {
        let mut page = Amount::default();
        let ends = (1..).zip(rest).map_while(|(count, &Block { mut amount, gap, copied })| {
            // Otherwise a large shape would fill a page, and its copies state it again on the next.
            if count == 1 && amount.size.rows == 1 && copied > 0 {
                amount.cost = aim.cost_of_copy(amount.size.weight);
            }
            aim.add(&mut page, amount).then_some((count, page, gap, copied))
        });
        let worth = |&(_, page, gap, copied): &(usize, Amount, u32, u32)| {
            let fit = (gap, std::cmp::Reverse(page.cost.abs_diff(aim.0)));
            (copied < LARGE_SHAPE, (2 * page.cost >= aim.0).then_some(fit))
        };
        let Some((count, page, ..)) = ends.max_by_key(worth) else { break };
        let own = rest.split_off(..count).unwrap_or_default();
        pages.push(Page {
            size: page.size,
            blocks: own.iter().map(|block| block.amount.size.rows as u32).collect(),
            restated: own[..count - 1].iter().map(|block| block.copied as usize).sum(),
            stated: own.iter().map(|block| block.amount.cost).sum::<usize>() / VERTEX_COST,
        });
    }
    pages
}
