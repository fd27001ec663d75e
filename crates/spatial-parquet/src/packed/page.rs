//! What the encoder and the decoder of a page of geometry agree on.

use std::ops::Range;

use geoschema::{GeometryType, Kind};
use parquet::basic::Encoding;
use parquet::column::page::Page;

use crate::{Error, Result};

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

/// The one value of a Parquet page of geometry, and the page's number of rows.
pub(crate) fn geometry_value(page: &Page) -> Result<(&[u8], usize)> {
    fn length_prefixed<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
        let len = u32::from_le_bytes(*bytes.split_off(..4)?.first_chunk()?);
        bytes.split_off(..len as usize)
    }
    if let Page::DataPage { buf, num_values, encoding: Encoding::PLAIN, .. } = page {
        let mut rest = &buf[..];
        if let (Some(_levels), Some(value), []) =
            (length_prefixed(&mut rest), length_prefixed(&mut rest), rest)
        {
            return Ok((value, *num_values as usize));
        }
    }
    Err(Error::damaged("the page does not hold one plain value"))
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
