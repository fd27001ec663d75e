//! Coarse boxes around a page's blocks of rows, on a grid over the page.

use std::ops::Range;

use geoschema::Bbox;
use spq_columns::put_varint;

use super::input::Input;
use crate::Result;
use crate::error::require;

/// Lines 1 to 254 cross one axis evenly, from the first of these to the last. 0 and 255 lie infinitely far.
#[derive(Clone, Copy)]
struct Lines([f32; 2]);

impl Lines {
    /// They span the blocks, but for any that a wild coordinate has flung far from the middle half.
    fn around(mut lows: Vec<f64>, mut highs: Vec<f64>) -> Lines {
        lows.sort_unstable_by(f64::total_cmp);
        highs.sort_unstable_by(|a, b| b.total_cmp(a));
        let (low, high) = (lows[lows.len() / 4], highs[highs.len() / 4]);
        let (low, high) =
            (lows[0].max(low - 2.0 * (high - low)), highs[0].min(high + 2.0 * (high - low)));
        Lines(
            [(low as f32).next_down(), (high as f32).next_up()]
                .map(|end| end.clamp(f32::MIN, f32::MAX)),
        )
    }

    fn at(self, line: u8) -> f64 {
        let [first, last] = self.0.map(f64::from);
        match line {
            0 => f64::NEG_INFINITY,
            u8::MAX => f64::INFINITY,
            _ => first + (last - first) / 253.0 * f64::from(line - 1),
        }
    }

    /// Lines that leave `low..=high` between them, with little to spare.
    fn enclosing(self, low: f64, high: f64) -> [u8; 2] {
        let guess =
            |value: f64| (1.0 + (value - self.at(1)) / (self.at(254) - self.at(1)) * 253.0) as u8;
        let below = (0..=guess(low)).rfind(|&line| self.at(line) <= low).unwrap_or(0);
        [
            below,
            (guess(high).max(below)..u8::MAX)
                .find(|&line| self.at(line) >= high)
                .unwrap_or(u8::MAX),
        ]
    }
}

/// Nothing, if the page's own box says as much.
pub(super) fn encode(rows: &[u32], boxes: &[Bbox]) -> Vec<u8> {
    let edges = |edge: usize| -> Vec<_> {
        boxes.iter().filter(|own| !own.is_empty()).map(|own| own.to_array()[edge]).collect()
    };
    if rows.len() < 2 || edges(0).is_empty() {
        return Vec::new();
    }
    let (x, y) = (Lines::around(edges(0), edges(2)), Lines::around(edges(1), edges(3)));
    let mut out: Vec<_> = [x.0, y.0].concat().into_iter().flat_map(f32::to_le_bytes).collect();
    for (&rows, own) in rows.iter().zip(boxes) {
        put_varint(&mut out, rows.into());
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
    require(
        [x.0, y.0].as_flattened().iter().all(|end| end.is_finite()),
        "the blocks' grid is not finite",
    )?;
    while !input.0.is_empty() {
        let (start, len) = (end, input.varint()?);
        require((1..=rows - start).contains(&len), "the blocks do not add up to the page's rows")?;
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
        f64::NEG_INFINITY,
        f64::MIN,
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
        1e300,
        f64::INFINITY,
    ];
    for first in 0..edges.len() {
        for last in first..edges.len() {
            let own = &edges[first..=last];
            let boxes: Vec<_> =
                own.iter().map(|&v| Bbox::new(v, own[0], v, v)).chain([Bbox::EMPTY]).collect();

            let blocks = decode(&encode(&vec![1; boxes.len()], &boxes), boxes.len()).unwrap();
            assert_eq!(blocks.len(), boxes.len());
            for ((_, coarse), exact) in blocks.into_iter().zip(boxes) {
                assert_eq!(coarse.is_none(), exact.is_empty());
                assert!(coarse.is_none_or(|coarse| coarse.union(&exact) == coarse), "{exact:?}");
            }
        }
    }
}

#[test]
fn a_wild_coordinate_leaves_the_other_boxes_tight() {
    let boxes: Vec<_> =
        [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 7e9].map(|at| Bbox::new(at, 0.0, at + 0.5, 1.0)).into();
    let blocks = decode(&encode(&[1; 7], &boxes), 7).unwrap();
    assert!(blocks[..6].iter().all(|(_, own)| own.is_some_and(|own| own.xmax - own.xmin < 0.7)));
}

#[test]
fn empty_blocks_cannot_pile_up() {
    let section = encode(&[1], &[Bbox::new(0.0, 0.0, 1.0, 1.0)]);
    assert!(decode(&section, 1).is_ok());
    assert!(decode(&[&section[..], &[0; 5]].concat(), 1).is_err());
}
