//! Chooses the geometry of a table that does not mark it, by its columns' names and their first values.

use std::borrow::Cow;

use super::names::{self, GeometrySource, Rank};
use crate::geometry::cell;
use crate::report::Warnings;
use crate::text::numbers::{coordinate, is_missing, pair};
use crate::{Error, ReadOptions, Result};

/// The number of rows whose values decide whether a column holds geometry.
pub(crate) const SAMPLE_ROWS: usize = 200;

/// A column's first cells.
pub(crate) type Sample<'a> = Vec<Cow<'a, str>>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Content {
    Good,
    Empty,
    Bad,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Candidate {
    pub geometry: GeometrySource,
    pub rank: Rank,
    pub content: Content,
    /// Whether latitude is taken to come first in a pair only because that is the custom.
    is_order_assumed: bool,
}

fn values<'a>(sample: &'a Sample) -> impl Iterator<Item = &'a str> + Clone {
    let is_there = |cell: &&str| !cell.is_empty() && !is_missing(cell) && *cell != "NaN";
    sample.iter().map(|cell| cell.trim()).filter(is_there)
}

/// A column is good if at least half of its values fit. Under an unusual name the first value must fit too,
/// since the name may be a title above the real header.
fn judge(sample: &Sample, rank: Rank, fits: impl Fn(&str) -> bool) -> Content {
    match values(sample).next() {
        None => Content::Empty,
        Some(first) if rank >= Rank::AnyShape && !fits(first) => Content::Bad,
        _ if 2 * values(sample).filter(|cell| fits(cell)).count() >= values(sample).count() => {
            Content::Good
        }
        _ => Content::Bad,
    }
}

/// The candidate for one column: as shapes if it holds any, and otherwise as pairs of coordinates.
fn in_one_column(column: usize, name: &str, rank: Rank, sample: &Sample) -> Candidate {
    let content = judge(sample, rank, cell::looks_like_shape);
    let shapes = Candidate {
        geometry: GeometrySource::Shape(column),
        rank,
        content,
        is_order_assumed: false,
    };
    let is_pair = |cell: &str| {
        let in_degrees = |numbers: [f64; 2]| numbers.iter().all(|number| number.abs() <= 360.0);
        pair(cell).is_some_and(in_degrees) && (rank == Rank::Stated || cell.contains(['.', '(']))
    };
    if content != Content::Bad
        || rank == Rank::AnyShape && !names::may_hold_pairs(name)
        || judge(sample, rank, is_pair) != Content::Good
    {
        return shapes;
    }
    let passes_a_pole =
        |index: usize| values(sample).filter_map(pair).any(|numbers| numbers[index].abs() > 90.0);
    let shown = (passes_a_pole(0) != passes_a_pole(1)).then(|| passes_a_pole(1));
    let known = names::has_lat_first(name).or(shown);
    Candidate {
        geometry: GeometrySource::Pair { column, is_lat_first: known.unwrap_or(true) },
        rank: if rank == Rank::Stated { rank } else { Rank::Pair },
        content: Content::Good,
        is_order_assumed: known.is_none(),
    }
}

/// The candidates for the geometry, best first. A column in `others` counts if it holds geometry, whatever
/// its name. A column that is empty in the sample keeps its rank, since its values may come later.
pub(crate) fn find<'a>(
    names: &[String],
    others: impl Iterator<Item = usize>,
    options: &ReadOptions,
    mut sample: impl FnMut(usize) -> Result<Sample<'a>>,
) -> Result<Vec<Candidate>> {
    let mut suggested = names::suggested(names, options);
    if options.geometry_column.is_none() && options.point_columns.is_none() {
        // A cell that itself holds a geometry is data, and not the name of a column.
        let is_name = |name: &str| {
            !name.is_empty() && !cell::looks_like_shape(name) && !names::is_shape(name, options)
        };
        let others = others.filter(|&column| is_name(&names[column]));
        suggested.extend(others.map(|column| (Rank::AnyShape, GeometrySource::Shape(column))));
    }
    let mut found = Vec::new();
    for (rank, geometry) in suggested {
        let by_name = Candidate { geometry, rank, content: Content::Good, is_order_assumed: false };
        let candidate = match geometry {
            GeometrySource::Shape(column) => {
                in_one_column(column, &names[column], rank, &sample(column)?)
            }
            GeometrySource::Pair { .. } => by_name,
            GeometrySource::Point { x, y, .. } => {
                let is_coordinate = |cell: &str| {
                    let fits = |number: f64| rank != Rank::LongerLonLat || number.abs() <= 360.0;
                    coordinate(cell, None).is_ok_and(|number| number.is_none_or(fits))
                };
                let [x, y] =
                    [sample(x)?, sample(y)?].map(|cells| judge(&cells, rank, is_coordinate));
                Candidate { content: x.max(y), ..by_name }
            }
        };
        if rank < Rank::AnyShape || candidate.content == Content::Good {
            found.push(candidate);
        }
    }
    found.sort_by_key(|found| (found.content == Content::Bad, found.rank, found.content));
    Ok(found)
}

fn spelled(candidate: &Candidate, names: &[String]) -> String {
    match candidate.geometry.columns() {
        [x, y] if x != y => format!("`{}` with `{}`", names[x], names[y]),
        [column, _] => format!("`{}`", names[column]),
    }
}

const FLAGS: &str = "--geometry-column, or --lon with --lat, picks one";

/// Fails if nothing puts the first of `candidates` ahead of the second.
pub(crate) fn refuse_tie(candidates: &[Candidate], names: &[String]) -> Result<()> {
    match candidates {
        [a, b, ..] if (a.rank, a.content) == (b.rank, b.content) => {
            let [a, b] = [a, b].map(|candidate| spelled(candidate, names));
            Err(Error::data(format!("both {a} and {b} could be the geometry; {FLAGS}")))
        }
        _ => Ok(()),
    }
}

/// Warns if the first of `candidates` has a good rival, or if the order of its pairs was assumed.
pub(crate) fn announce(candidates: &[Candidate], names: &[String], warnings: &Warnings) {
    let [chosen, rivals @ ..] = candidates else { return };
    let taken = spelled(chosen, names);
    if let Some(rival) = rivals.iter().find(|rival| rival.content == Content::Good) {
        let rival = spelled(rival, names);
        warnings
            .add(format!("the geometry is taken from {taken}, and could also be {rival}; {FLAGS}"));
    }
    if chosen.is_order_assumed {
        warnings.add(format!("the pairs in {taken} are read with latitude first; if longitude is first, give this name to both --lon and --lat"));
    }
}
