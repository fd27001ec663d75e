use std::fmt;
use std::ops::Range;

use crate::{Bbox, Dims, GeometryType, Kind, RawColumns};

/// One geometry inside [`Columns`](crate::Columns). It implements the `geo-traits`.
#[derive(Clone, Copy)]
pub struct GeometryRef<'a> {
    pub(crate) raw: &'a RawColumns,
    pub(crate) ty: GeometryType,
    pub(crate) shape: &'a [u32],
    first_part: usize,
    end_part: usize,
}

/// One vertex. `z` and `m` are 0 where `dims` lacks them.
#[derive(Debug, Clone, Copy, PartialEq)]
#[allow(missing_docs, reason = "the fields name themselves")]
pub struct Coord {
    pub x: f64,
    pub y: f64,
    pub z: f64,
    pub m: f64,
    pub dims: Dims,
}

impl<'a> GeometryRef<'a> {
    #[inline]
    pub(crate) fn new(
        raw: &'a RawColumns,
        ty: GeometryType,
        parts: Range<usize>,
        shape: &'a [u32],
    ) -> GeometryRef<'a> {
        GeometryRef { raw, ty, shape, first_part: parts.start, end_part: parts.end }
    }

    /// Its kind and dimensions.
    #[inline]
    pub fn geometry_type(&self) -> GeometryType {
        self.ty
    }

    /// Whether it has no coordinates.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.coord_range().is_empty()
    }

    /// Where its coordinates are in the columns' arrays.
    #[inline]
    pub fn coord_range(&self) -> Range<usize> {
        let offsets = &self.raw.coord_offsets;
        offsets[self.first_part] as usize..offsets[self.end_part] as usize
    }

    /// The x of all its coordinates.
    #[inline]
    pub fn x(&self) -> &'a [f64] {
        &self.raw.x[self.coord_range()]
    }

    /// The y of all its coordinates.
    #[inline]
    pub fn y(&self) -> &'a [f64] {
        &self.raw.y[self.coord_range()]
    }

    /// The box around all its coordinates.
    #[inline]
    pub fn bbox(&self) -> Bbox {
        Bbox::of(self.x(), self.y())
    }

    /// All its coordinates, in its own dimensions.
    #[inline]
    pub fn vertices(&self) -> impl ExactSizeIterator<Item = Coord> + DoubleEndedIterator + use<'a> {
        let this = *self;
        self.coord_range().map(move |index| this.vertex(index))
    }

    /// What it is made of, one level down: a polygon's rings (as LineStrings), or the members of a
    /// multi-geometry or collection. Points and lines have none.
    #[inline]
    pub fn members(&self) -> impl Iterator<Item = GeometryRef<'a>> + use<'a> {
        let this = *self;
        let mut indices = 0..self.uniform_len();
        let is_collection = self.ty.kind == Kind::GeometryCollection;
        let (mut start, mut shape) = (self.first_part, self.shape);
        std::iter::from_fn(move || {
            if !is_collection {
                return indices.next().map(|index| this.uniform_member(index));
            }
            let (&[code, parts, shape_len], rest) = shape.split_first_chunk()?;
            let ty = GeometryType::from_code(code as u8)?;
            let (own_shape, rest) = rest.split_at(shape_len as usize);
            let own_parts = start..start + parts as usize;
            (start, shape) = (own_parts.end, rest);
            Some(GeometryRef::new(this.raw, ty, own_parts, own_shape))
        })
    }

    #[inline]
    pub(crate) fn parts(&self) -> Range<usize> {
        self.first_part..self.end_part
    }

    #[inline]
    pub(crate) fn vertex(&self, index: usize) -> Coord {
        let (raw, dims) = (self.raw, self.ty.dims);
        Coord {
            x: raw.x[index],
            y: raw.y[index],
            z: if dims.has_z() { raw.z[index] } else { 0.0 },
            m: if dims.has_m() { raw.m[index] } else { 0.0 },
            dims,
        }
    }

    /// The number of members, for the kinds whose members are all of one type.
    #[inline]
    pub(crate) fn uniform_len(&self) -> usize {
        match self.ty.kind {
            Kind::Point | Kind::LineString | Kind::GeometryCollection => 0,
            Kind::MultiPolygon => self.shape.len(),
            _ => self.end_part - self.first_part,
        }
    }

    #[inline]
    pub(crate) fn uniform_member(&self, index: usize) -> GeometryRef<'a> {
        let own = match self.ty.kind {
            Kind::MultiPolygon => {
                let start = index.checked_sub(1).map_or(0, |before| self.shape[before]);
                start as usize..self.shape[index] as usize
            }
            _ => index..index + 1,
        };
        let kind = self.ty.kind.member().unwrap_or(Kind::LineString);
        let parts = self.first_part + own.start..self.first_part + own.end;
        GeometryRef::new(self.raw, GeometryType::new(kind, self.ty.dims), parts, &[])
    }

    /// Its own dimensions and those of its members, which in a collection may differ.
    pub(crate) fn all_dims(&self) -> Dims {
        match self.ty.kind {
            Kind::GeometryCollection => {
                self.members().fold(self.ty.dims, |dims, member| dims.union(member.all_dims()))
            }
            _ => self.ty.dims,
        }
    }
}

impl fmt::Debug for GeometryRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {} vertices", self.ty, self.coord_range().len())
    }
}
