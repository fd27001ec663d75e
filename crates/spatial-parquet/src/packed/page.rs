//! What the encoder and the decoder of a page of geometry agree on.

use std::ops::Range;

use geoschema::{GeometryType, Kind};

/// With [`geoschema::MAX_VERTICES`], this bounds the memory that a page can decode to.
pub(crate) const MAX_ROWS: usize = 1 << 22;

/// A page's first byte.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Coding {
    /// Only format 1 has it, so it is read and never written.
    Auto = 0,
    FpDelta = 1,
    Blocks = 2,
}

/// Stretches of rows of one type code.
pub(super) type TypeRuns = Vec<(u8, Range<usize>)>;

fn kind(code: u8) -> Option<Kind> {
    GeometryType::from_code(code).map(|ty| ty.kind)
}

/// The number of parts, where the type alone tells it.
pub(super) fn implied_parts(code: u8) -> Option<u32> {
    match kind(code) {
        None => Some(0),
        Some(Kind::Point | Kind::LineString) => Some(1),
        Some(_) => None,
    }
}

pub(super) fn has_shape(code: u8) -> bool {
    matches!(kind(code), Some(Kind::MultiPolygon | Kind::GeometryCollection))
}

pub(super) fn rows_where(
    runs: &TypeRuns,
    test: impl Fn(u8) -> bool,
) -> impl Iterator<Item = Range<usize>> {
    runs.iter().filter(move |(code, _)| test(*code)).map(|(_, rows)| rows.clone())
}

pub(super) fn polygon_rows(runs: &TypeRuns) -> impl Iterator<Item = usize> {
    rows_where(runs, |code| kind(code) == Some(Kind::MultiPolygon)).flatten()
}
