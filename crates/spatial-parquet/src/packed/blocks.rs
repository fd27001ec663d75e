//! Coarse boxes around a page's blocks of rows, on a grid over the page.

use std::ops::Range;

use geoschema::Bbox;
use spq_columns::put_varint;

use super::input::Input;
use crate::Result;
use crate::error::require;

/// The lines across one axis, from the first to the last.
#[derive(Clone, Copy)]
struct Lines([f32; 2]);

impl Lines {
    fn around(low: f64, high: f64) -> Lines {
        let (first, last) = (low as f32, high as f32);
        Lines([
            if f64::from(first) > low { first.next_down() } else { first },
            if f64::from(last) < high { last.next_up() } else { last },
        ])
    }

    fn at(self, line: u8) -> f64 {
        let [first, last] = self.0.map(f64::from);
        if line == u8::MAX { last } else { first + (last - first) / 255.0 * f64::from(line) }
    }

    /// Lines that leave `low..=high` between them, with little to spare.
    fn enclosing(self, low: f64, high: f64) -> [u8; 2] {
        let guess =
            |value: f64| ((value - self.at(0)) / (self.at(u8::MAX) - self.at(0)) * 255.0) as u8;
        let below = (0..=guess(low)).rfind(|&line| self.at(line) <= low).unwrap_or(0);
        [
            below,
            (guess(high).max(below)..u8::MAX)
                .find(|&line| self.at(line) >= high)
                .unwrap_or(u8::MAX),
        ]
    }
}

/// Nothing, if the page's own box says as much or no grid can span it.
pub(super) fn encode(page: Bbox, rows: &[u32], boxes: &[Bbox]) -> Vec<u8> {
    let (x, y) = (Lines::around(page.xmin, page.xmax), Lines::around(page.ymin, page.ymax));
    let ends = [x.0, y.0].concat();
    if rows.len() < 2 || !ends.iter().all(|end| end.is_finite()) {
        return Vec::new();
    }
    let mut out: Vec<_> = ends.into_iter().flat_map(f32::to_le_bytes).collect();
    for (&rows, own) in rows.iter().zip(boxes) {
        put_varint(&mut out, rows as usize);
        match own.is_empty() {
            true => out.extend([u8::MAX, 0, u8::MAX, 0]),
            false => out.extend(
                [x.enclosing(own.xmin, own.xmax), y.enclosing(own.ymin, own.ymax)].concat(),
            ),
        }
    }
    out
}

/// Each block's rows and, if they have coordinates, a box around them.
pub(super) fn decode(section: &[u8], rows: usize) -> Result<Vec<(Range<usize>, Option<Bbox>)>> {
    let (mut input, mut blocks, mut end) = (Input(section), Vec::new(), 0);
    if section.is_empty() {
        return Ok(blocks);
    }
    let mut lines = || {
        input
            .take(8)
            .map(|ends| Lines([0, 1].map(|end| f32::from_le_bytes(ends.as_chunks().0[end]))))
    };
    let (x, y) = (lines()?, lines()?);
    while !input.0.is_empty() {
        let (start, len) = (end, input.varint()?);
        require(len <= rows - start, "the blocks do not add up to the page's rows")?;
        end += len;
        let [west, east, south, north] = input.take(4)?.as_chunks().0[0];
        let bbox = Bbox::new(x.at(west), y.at(south), x.at(east), y.at(north));
        blocks.push((start..end, (west <= east).then_some(bbox)));
    }
    require(end == rows, "the blocks do not add up to the page's rows").map(|()| blocks)
}

#[test]
fn a_blocks_box_holds_it_at_any_magnitude() {
    let edges = [
        -3e38,
        -97.51642761,
        -1e-320,
        -0.0,
        0.0,
        1e-50,
        0.1,
        0.10000000000000002,
        35.46,
        7e6 + 0.001,
        3e38,
    ];
    for first in 0..edges.len() {
        for last in first..edges.len() {
            let own = &edges[first..=last];
            let boxes: Vec<_> =
                own.iter().map(|&v| Bbox::new(v, own[0], v, v)).chain([Bbox::EMPTY]).collect();
            let page = boxes.iter().fold(Bbox::EMPTY, |all, own| all.union(own));
            let blocks = decode(&encode(page, &vec![1; boxes.len()], &boxes), boxes.len()).unwrap();
            assert_eq!(blocks.len(), boxes.len());
            for ((_, coarse), exact) in blocks.into_iter().zip(boxes) {
                assert_eq!(coarse.is_none(), exact.is_empty());
                assert!(coarse.is_none_or(|coarse| coarse.union(&exact) == coarse), "{exact:?}");
            }
        }
    }
}
