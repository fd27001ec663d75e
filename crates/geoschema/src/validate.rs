//! Checks arrays from outside, so that views of them can index freely.

use std::ops::Range;

use crate::raw::span;
use crate::{Dims, Error, GeometryType, Kind, MAX_DEPTH, RawColumns};

pub(crate) fn require(holds: bool, otherwise: &'static str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Inconsistent(otherwise)) }
}

/// The bits that any step between neighbours has. A fall wraps to a huge step. Unlike a maximum or a comparison,
/// this is one vector instruction on every CPU.
fn step_bits(offsets: &[u32]) -> u32 {
    offsets.iter().zip(&offsets[1..]).fold(0, |bits, (a, b)| bits | b.wrapping_sub(*a))
}

/// If `offsets` cut `total` items into `len` spans, whether none has more than one.
fn cover(offsets: &[u32], len: usize, total: usize) -> Option<bool> {
    if offsets.len() != len + 1 || offsets[0] != 0 || offsets[len] as usize != total {
        return None;
    }
    let bits = step_bits(offsets);
    // With a fall, the steps would add up to 2³² more than the total, or beyond.
    let cannot_fall = u128::from(bits) * (len as u128) < (1 << 32) + total as u128;
    (cannot_fall || offsets.is_sorted()).then_some(bits <= 1)
}

/// Whether `offsets` cut `total` items into `len` spans.
pub(crate) fn offsets_cover(offsets: &[u32], len: usize, total: usize) -> bool {
    cover(offsets, len, total).is_some()
}

/// Returns the dimensions in use.
pub(crate) fn structure(raw: &RawColumns) -> Result<Dims, Error> {
    let (rows, parts) = (raw.types.len(), raw.coord_offsets.len().saturating_sub(1));
    let one_part_each = cover(&raw.part_offsets, rows, parts)
        .ok_or(Error::Inconsistent("part offsets do not cover the parts"))?
        && parts == rows;
    let only_points = cover(&raw.coord_offsets, parts, raw.x.len())
        .ok_or(Error::Inconsistent("coordinate offsets do not cover the coordinates"))?;
    require(
        raw.shapes.is_empty() && raw.shape_offsets.is_empty()
            || offsets_cover(&raw.shape_offsets, rows, raw.shapes.len()),
        "shape offsets do not cover the shapes",
    )?;
    uniform(raw, one_part_each, only_points).map_or_else(|| row_by_row(raw), Ok)
}

pub(crate) fn axes(raw: &RawColumns, dims: Dims) -> Result<(), Error> {
    let expected = |present: bool| if present { raw.x.len() } else { 0 };
    require(
        raw.y.len() == raw.x.len()
            && raw.z.len() == expected(dims.has_z())
            && raw.m.len() == expected(dims.has_m()),
        "the coordinate arrays differ in length",
    )
}

/// Accepts the usual column, valid and all of one type with no shapes, in vectorised passes.
fn uniform(raw: &RawColumns, one_part_each: bool, only_points: bool) -> Option<Dims> {
    let &code = raw.types.first()?;
    let ty = GeometryType::from_code(code)?;
    let valid = raw.shapes.is_empty()
        && raw.types.iter().fold(true, |same, &other| same & (other == code))
        && match ty.kind {
            Kind::Point => one_part_each && only_points,
            Kind::LineString => one_part_each,
            Kind::MultiPoint => only_points,
            Kind::Polygon | Kind::MultiLineString => true,
            Kind::MultiPolygon | Kind::GeometryCollection => false,
        };
    valid.then_some(ty.dims)
}

fn row_by_row(raw: &RawColumns) -> Result<Dims, Error> {
    let mut dims = Dims::Xy;
    for (row, &code) in raw.types.iter().enumerate() {
        let (parts, shape) = (span(&raw.part_offsets, row), raw.shape(row));
        if code == 0 {
            require(parts.is_empty() && shape.is_empty(), "a null row has parts")?;
        } else {
            dims = dims.union(geometry(raw, code.into(), parts, shape, 0)?);
        }
    }
    Ok(dims)
}

fn geometry(
    raw: &RawColumns,
    code: u32,
    parts: Range<usize>,
    mut shape: &[u32],
    depth: usize,
) -> Result<Dims, Error> {
    let ty = u8::try_from(code).ok().and_then(GeometryType::from_code);
    let GeometryType { kind, mut dims } = ty.ok_or(Error::Inconsistent("unknown type code"))?;
    if matches!(kind, Kind::Point | Kind::LineString) {
        require(parts.len() == 1, "a point or line is not one part")?;
    }
    if matches!(kind, Kind::Point | Kind::MultiPoint) {
        let steps = step_bits(&raw.coord_offsets[parts.start..=parts.end]);
        require(steps <= 1, "a point has several coordinates")?;
    }
    match kind {
        Kind::MultiPolygon => require(
            shape.is_sorted() && shape.last().map_or(0, |&end| end as usize) == parts.len(),
            "a multipolygon's polygons do not cover its rings",
        )?,
        Kind::GeometryCollection => {
            if depth >= MAX_DEPTH {
                return Err(Error::TooDeep);
            }
            let mut start = parts.start;
            while let Some((&[code, part_count, shape_len], rest)) = shape.split_first_chunk() {
                let (part_count, shape_len) = (part_count as usize, shape_len as usize);
                let fits = part_count <= parts.end - start && shape_len <= rest.len();
                require(fits, "a member runs past its collection")?;
                let own = start..start + part_count;
                dims = dims.union(geometry(raw, code, own, &rest[..shape_len], depth + 1)?);
                (start, shape) = (start + part_count, &rest[shape_len..]);
            }
            require(start == parts.end && shape.is_empty(), "members do not cover a collection")?;
        }
        _ => require(shape.is_empty(), "a simple geometry has a shape")?,
    }
    Ok(dims)
}

#[test]
fn offsets_cover_exactly_when_they_rise() {
    let values = [0, 1, 2, 5, 1 << 30, (1 << 31) - 1, 1 << 31, 3 << 30, u32::MAX - 1, u32::MAX];
    for number in 0..values.len().pow(4) {
        let digit = |place: u32| values[number / values.len().pow(place) % values.len()];
        let offsets = [0, digit(0), digit(1), digit(2), digit(3)];
        let are_short = || offsets.array_windows().all(|[start, end]| end - start <= 1);
        let expected = offsets.is_sorted().then(are_short);
        assert_eq!(cover(&offsets, 4, digit(3) as usize), expected, "{offsets:?}");
    }
}
