//! R*-Grove (Vu and Eldawy, 2020): the R*-tree's split, applied from the top down, and only where both
//! sides can still be divided into partitions of the wanted size.

use std::ops::{Range, RangeInclusive};

use crate::error::check_len;
use crate::grid::has_position;
use crate::order::{SPLIT_LEN, join};
use crate::{Curve, Error, Locate};

/// How far a partition's weight may be from the mean.
const TOLERANCE: f64 = 0.025;
/// The least share of a split's smaller side, as in the R*-tree. It keeps the recursion shallow.
const LEAST_SHARE: f64 = 0.4;

/// Items in compact groups of about equal weight.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Partitions {
    /// The items' positions, partition by partition, in Hilbert order within each.
    pub order: Vec<u32>,
    /// Where each partition ends in `order`.
    pub ends: Vec<usize>,
}

#[derive(Clone, Copy)]
struct Point {
    center: [f64; 2],
    weight: u32,
    index: u32,
}

impl Locate for Point {
    fn center(&self) -> [f64; 2] {
        self.center
    }
}

impl Point {
    /// A total order along an axis.
    fn rank(&self, axis: usize) -> (i64, i64, u32) {
        let ordered =
            |value: f64| value.to_bits() as i64 ^ ((value.to_bits() as i64 >> 63) & i64::MAX);
        (ordered(self.center[axis]), ordered(self.center[1 - axis]), self.index)
    }
}

/// Divides `items` into square-ish partitions whose centres do not overlap. Their mean weight is at most
/// `capacity`, and each is within 2.5% of the mean where the items' own weights allow. Items with no
/// position form the last partition, whatever its weight.
pub fn rgrove<T: Locate>(
    items: &[T],
    weight: impl Fn(&T) -> u32,
    capacity: u64,
) -> Result<Partitions, Error> {
    if capacity == 0 {
        return Err(Error::EmptyGroup);
    }
    let point =
        |(index, item)| Point { center: T::center(item), weight: weight(item).max(1), index };
    let (mut by_x, unplaced): (Vec<_>, Vec<_>) = (0..check_len(items.len())?)
        .zip(items)
        .map(point)
        .partition(|point| has_position(point.center));
    let mut by_y = by_x.clone();
    join(
        || by_x.sort_unstable_by_key(|point| point.rank(0)),
        || by_y.sort_unstable_by_key(|point| point.rank(1)),
    );

    let total = total_weight(&by_x);
    let mean = total / (total / capacity as f64).ceil();
    let sizes = mean * (1.0 - TOLERANCE)..=mean * (1.0 + TOLERANCE);
    let mut partitions =
        if by_x.is_empty() { Vec::new() } else { divide([&mut by_x, &mut by_y], &sizes)? };
    partitions.extend(
        Some(unplaced.iter().map(|point| point.index).collect())
            .filter(|last: &Vec<_>| !last.is_empty()),
    );
    let ends = partitions.iter().scan(0, |end, partition| {
        *end += partition.len();
        Some(*end)
    });
    Ok(Partitions { ends: ends.collect(), order: partitions.concat() })
}

fn total_weight(points: &[Point]) -> f64 {
    points.iter().map(|point| u64::from(point.weight)).sum::<u64>() as f64
}

/// `sorted` is the same points along each axis.
fn divide(sorted: [&mut [Point]; 2], sizes: &RangeInclusive<f64>) -> Result<Vec<Vec<u32>>, Error> {
    let [by_x, by_y] = sorted;
    let total = total_weight(by_x);
    if by_x.len() == 1 || total < 1.5 * sizes.start() {
        by_x.sort_unstable_by_key(|point| point.index);
        return Ok(vec![
            crate::order(by_x, Curve::Hilbert)?
                .into_iter()
                .map(|at| by_x[at as usize].index)
                .collect(),
        ]);
    }
    let candidates = candidates(total, sizes);
    let [along_x, along_y] = [&*by_x, &*by_y].map(|points| best_split(points, &candidates));
    let (axis, at) =
        if along_y.margin < along_x.margin { (1, along_y.at) } else { (0, along_x.at) };
    let (pivot, other) = if axis == 0 { (by_x[at], &mut *by_y) } else { (by_y[at], &mut *by_x) };
    let (mut low, mut high) = (0, Vec::with_capacity(other.len() - at));
    for index in 0..other.len() {
        if other[index].rank(axis) < pivot.rank(axis) {
            other[low] = other[index];
            low += 1;
        } else {
            high.push(other[index]);
        }
    }
    other[at..].copy_from_slice(&std::mem::take(&mut high));

    let is_large = by_x.len() > SPLIT_LEN;
    let ((low_x, high_x), (low_y, high_y)) = (by_x.split_at_mut(at), by_y.split_at_mut(at));
    let (mut low, mut high) =
        (move || divide([low_x, low_y], sizes), move || divide([high_x, high_y], sizes));
    let (low, high) = if is_large { join(low, high) } else { (low(), high()) };
    Ok(low?.into_iter().chain(high?).collect())
}

/// The weights, rising, that the lower side may have: those near the middle at which both sides are a
/// whole number of partitions.
fn candidates(total: f64, sizes: &RangeInclusive<f64>) -> Vec<Range<f64>> {
    let (least, most) = (*sizes.start(), *sizes.end());
    let parts = (2.0 * total / (least + most)).round().max(2.0);
    let lower_parts = (parts * LEAST_SHARE).floor().max(1.0) as usize
        ..=(parts * (1.0 - LEAST_SHARE)).ceil().min(parts - 1.0) as usize;
    let allowed = lower_parts.map(|lower| {
        let (lower, upper) = (lower as f64, parts - lower as f64);
        // Half of the slack is left to later splits.
        let (even, slack) = (
            total * lower / parts,
            (most - total / parts).min(total / parts - least).max(0.0) * lower.min(upper) / 2.0,
        );
        even - slack..even + slack
    });
    allowed.collect()
}

struct Split {
    at: usize,
    /// The mean margin over all candidate splits, which picks the axis.
    margin: f64,
}

/// The width and height of the box around each prefix of `points`.
fn growing_extents<'a>(points: impl Iterator<Item = &'a Point>) -> impl Iterator<Item = [f64; 2]> {
    points.scan([[f64::INFINITY, f64::NEG_INFINITY]; 2], |ranges, point| {
        Some(std::array::from_fn(|axis| {
            // Wild coordinates must not make every area infinite.
            let ([min, max], value) = (&mut ranges[axis], point.center[axis].clamp(-1e100, 1e100));
            (*min, *max) = (min.min(value), max.max(value));
            *max - *min
        }))
    })
}

/// The candidate whose sides have the least area. The sides of a split never overlap.
fn best_split(points: &[Point], candidates: &[Range<f64>]) -> Split {
    let (mut places, mut before, mut rest) = (Vec::new(), 0.0, candidates);
    for (at, point) in points.iter().enumerate() {
        let after = before + f64::from(point.weight);
        while let [range, later @ ..] = rest {
            if range.contains(&before) {
                places.push(at);
            }
            if range.end > after {
                break;
            }
            // One heavy item can span a whole range, and then the nearer of its ends has to do.
            if range.start > before {
                places.push(if after - range.end < range.start - before { at + 1 } else { at });
            }
            rest = later;
        }
        before = after;
    }

    places.iter_mut().for_each(|at| *at = (*at).clamp(1, points.len() - 1));
    places.dedup();

    let (first, last) = (places.first().copied().unwrap_or(1), places.last().copied().unwrap_or(1));
    let lower: Vec<_> = growing_extents(points[..last].iter()).skip(first - 1).collect();
    let upper: Vec<_> =
        growing_extents(points[first..].iter().rev()).skip(points.len() - last - 1).collect();
    let sides = |at: usize| [lower[at - first], upper[last - at]];
    let area = |&at: &usize| sides(at).iter().map(|[width, height]| width * height).sum::<f64>();
    let margin =
        places.iter().flat_map(|&at| sides(at)).flatten().sum::<f64>() / places.len() as f64;
    Split {
        at: places.iter().copied().min_by(|a, b| area(a).total_cmp(&area(b))).unwrap_or(first),
        margin,
    }
}
