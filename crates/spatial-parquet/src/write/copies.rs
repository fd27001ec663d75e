//! How many rows make up for a shape whose copies are parted, and which the next row group states again.

use std::collections::BTreeMap;

use super::row::Row;

const SAMPLE: usize = 256;
/// A row group should have so many times the distinct vertices that it repeats.
const SHAPES_A_GROUP: f64 = 24.0;
/// Its index and its part of the footer take about as much as these vertices.
const OVERHEAD_VERTICES: f64 = 500.0;
/// With fewer vertices for each distinct one, even stating all copies would cost little.
const LEAST_RATIO: f64 = 1.1;

/// A sample of the distinct shapes, in which each is as likely as it is large.
pub(super) struct Copies {
    /// Each one's weight and rows, by its hash over its weight.
    shapes: BTreeMap<u64, (u32, usize)>,
    /// The least such rank that is left out.
    limit: Option<u64>,
    rows: usize,
    points: Points,
    /// Unsorted copies stay apart unless they follow one another, so each stretch of them counts as a shape.
    is_sorted: bool,
    stretches: u64,
    last: Row,
}

/// Plain points and nulls. They all weigh the same, so it is enough to know how many differ.
struct Points {
    rows: usize,
    /// The least hash of those that fell in each.
    buckets: [u32; SAMPLE],
}

fn hash(row: &Row, stretch: u64) -> u64 {
    let mix = |all: u64, bits: u64| (all ^ all >> 32 ^ bits).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let [x, y] = row.center.map(f64::to_bits);
    [x, y, row.weight().into(), stretch, 0].into_iter().fold(0, mix)
}

impl Points {
    fn see(&mut self, hash: u64) {
        let least = &mut self.buckets[(hash >> 24) as usize % SAMPLE];
        (self.rows, *least) = (self.rows + 1, (hash >> 32).min((*least).into()) as u32);
    }

    /// The estimate is rough, so all count as distinct unless most are copies.
    fn distinct(&self) -> f64 {
        let sum: f64 = self.buckets.iter().map(|&least| f64::from(least)).sum();
        let (buckets, rows) = (SAMPLE as f64, self.rows as f64);
        let estimate = buckets * (buckets * f64::from(u32::MAX) / sum - 1.0) + 1.0;
        if 4.0 * estimate < rows { estimate } else { rows }
    }
}

impl Copies {
    pub(super) fn new(is_sorted: bool) -> Copies {
        let (shapes, points) = (BTreeMap::new(), Points { rows: 0, buckets: [u32::MAX; SAMPLE] });
        Copies { shapes, limit: None, rows: 0, points, is_sorted, stretches: 0, last: Row::NULL }
    }

    pub(super) fn see(&mut self, rows: &[Row]) {
        self.rows += rows.len();
        for row in rows {
            self.stretches += u64::from(!self.is_sorted && !row.repeats(&self.last));
            self.last = *row;
            let hash = hash(row, self.stretches);
            if !row.needs_wkb() {
                self.points.see(hash);
                continue;
            }
            let rank = hash / u64::from(row.weight());
            if self.limit.is_some_and(|limit| rank >= limit) {
                continue;
            }
            self.shapes.entry(rank).or_insert((row.weight(), 0)).1 += 1;
            if self.shapes.len() > SAMPLE {
                self.limit = self.shapes.pop_last().map(|(rank, _)| rank);
            }
        }
    }

    /// The rows that a row group should have, or 0 if there are few copies.
    pub(super) fn rows_wanted(&self) -> usize {
        let least = self.limit.map_or(0.0, |limit| u64::MAX as f64 / limit as f64);
        // Stating a point again costs next to nothing.
        let (mut distinct, mut extra, mut squares) = (self.points.distinct(), 0.0, 0.0);
        for &(weight, rows) in self.shapes.values() {
            // The distinct vertices that it stands for.
            let own = least.max(weight.into());
            distinct += own;
            extra += own * (rows - 1) as f64;
            squares += own * (rows - 1) as f64 * f64::from(weight);
        }
        if extra <= distinct * (LEAST_RATIO - 1.0) {
            return 0;
        }
        let repeated = squares / extra + OVERHEAD_VERTICES;
        (SHAPES_A_GROUP * repeated / distinct * self.rows as f64) as usize
    }
}

#[test]
fn only_copies_that_will_meet_want_more_rows() {
    let line = |number: usize| {
        let vertices = (0..2000).flat_map(|_| (number as f64).to_le_bytes());
        let wkb: Vec<_> = [1, 2, 0, 0, 0, 232, 3, 0, 0].into_iter().chain(vertices).collect();
        Row::new(Some(&wkb), 0).unwrap()
    };
    let lines: Vec<_> = (0..2000).map(line).collect();
    let wanted = |rows: &[Row], is_sorted| {
        let mut copies = Copies::new(is_sorted);
        rows.chunks(7).for_each(|rows| copies.see(rows));
        copies.rows_wanted()
    };
    let (apart, together) =
        (lines.repeat(10), lines.iter().flat_map(|&row| [row; 10]).collect::<Vec<_>>());
    assert_eq!([wanted(&lines, true), wanted(&lines, false), wanted(&apart, false)], [0; 3]);
    // 24 times 1,500 vertices are 36 lines, of ten rows each.
    for rows in [wanted(&apart, true), wanted(&together, true), wanted(&together, false)] {
        assert!((300..430).contains(&rows), "{rows}");
    }
}
