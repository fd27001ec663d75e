//! Checks arrays from outside, so that views of them can index freely.

use std::ops::Range;

use crate::raw::span;
use crate::{Dims, Error, GeometryType, Kind, MAX_DEPTH, RawColumns};

pub(crate) fn require(holds: bool, otherwise: &'static str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Inconsistent(otherwise)) }
}

/// The largest step between neighbours. A fall wraps to a huge step.
fn longest_step(offsets: &[u32]) -> u32 {
    offsets.iter().zip(&offsets[1..]).fold(0, |most, (a, b)| most.max(b.wrapping_sub(*a)))
}

/// Whether `offsets` cut `total` items into `len` spans.
pub(crate) fn offsets_cover(offsets: &[u32], len: usize, total: usize) -> bool {
    offsets.len() == len + 1
        && offsets[0] == 0
        && offsets[len] as usize == total
        && offsets.iter().zip(&offsets[1..]).fold(true, |rising, (a, b)| rising & (a <= b))
}

/// Returns the dimensions in use.
pub(crate) fn structure(raw: &RawColumns) -> Result<Dims, Error> {
    let (rows, parts) = (raw.types.len(), raw.coord_offsets.len().saturating_sub(1));
    require(offsets_cover(&raw.part_offsets, rows, parts), "part offsets do not cover the parts")?;
    require(
        offsets_cover(&raw.coord_offsets, parts, raw.x.len()),
        "coordinate offsets do not cover the coordinates",
    )?;
    require(
        raw.shapes.is_empty() && raw.shape_offsets.is_empty()
            || offsets_cover(&raw.shape_offsets, rows, raw.shapes.len()),
        "shape offsets do not cover the shapes",
    )?;
    uniform(raw).map_or_else(|| row_by_row(raw), Ok)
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
fn uniform(raw: &RawColumns) -> Option<Dims> {
    let &code = raw.types.first()?;
    let ty = GeometryType::from_code(code)?;
    let one_part_each = || {
        raw.coord_offsets.len() == raw.part_offsets.len() && longest_step(&raw.part_offsets) == 1
    };
    let only_points = || longest_step(&raw.coord_offsets) <= 1;
    let valid = raw.shapes.is_empty()
        && raw.types.iter().fold(true, |same, &other| same & (other == code))
        && match ty.kind {
            Kind::Point => one_part_each() && only_points(),
            Kind::LineString => one_part_each(),
            Kind::MultiPoint => only_points(),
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
        let longest = longest_step(&raw.coord_offsets[parts.start..=parts.end]);
        require(longest <= 1, "a point has several coordinates")?;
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
