//! `geo-traits` for views. One struct plays every role, and `as_type` says which.

#![allow(unsafe_code, reason = "the traits declare unsafe methods; every body here is safe code")]

use geo_traits::{
    CoordTrait, Dimensions, GeometryCollectionTrait, GeometryTrait, GeometryType as Role,
    LineStringTrait, MultiLineStringTrait, MultiPointTrait, MultiPolygonTrait, PointTrait,
    PolygonTrait, UnimplementedLine, UnimplementedRect, UnimplementedTriangle,
};

use crate::{Coord, Dims, GeometryRef, Kind};

fn dimensions(dims: Dims) -> Dimensions {
    [Dimensions::Xy, Dimensions::Xyz, Dimensions::Xym, Dimensions::Xyzm][dims as usize]
}

impl CoordTrait for Coord {
    type T = f64;

    fn dim(&self) -> Dimensions {
        dimensions(self.dims)
    }

    fn x(&self) -> f64 {
        self.x
    }

    fn y(&self) -> f64 {
        self.y
    }

    fn nth_or_panic(&self, n: usize) -> f64 {
        let third = if self.dims.has_z() { self.z } else { self.m };
        [self.x, self.y, third, self.m][..self.dims.size()][n]
    }
}

#[rustfmt::skip]
impl GeometryTrait for GeometryRef<'_> {
    type T = f64;
    type PointType<'b> = Self where Self: 'b;
    type LineStringType<'b> = Self where Self: 'b;
    type PolygonType<'b> = Self where Self: 'b;
    type MultiPointType<'b> = Self where Self: 'b;
    type MultiLineStringType<'b> = Self where Self: 'b;
    type MultiPolygonType<'b> = Self where Self: 'b;
    type GeometryCollectionType<'b> = Self where Self: 'b;
    type RectType<'b> = UnimplementedRect<f64> where Self: 'b;
    type TriangleType<'b> = UnimplementedTriangle<f64> where Self: 'b;
    type LineType<'b> = UnimplementedLine<f64> where Self: 'b;

    fn dim(&self) -> Dimensions {
        dimensions(self.ty.dims)
    }

    fn as_type(&self) -> Role<
        '_, Self, Self, Self, Self, Self, Self, Self,
        UnimplementedRect<f64>, UnimplementedTriangle<f64>, UnimplementedLine<f64>,
    > {
        match self.ty.kind {
            Kind::Point => Role::Point(self),
            Kind::LineString => Role::LineString(self),
            Kind::Polygon => Role::Polygon(self),
            Kind::MultiPoint => Role::MultiPoint(self),
            Kind::MultiLineString => Role::MultiLineString(self),
            Kind::MultiPolygon => Role::MultiPolygon(self),
            Kind::GeometryCollection => Role::GeometryCollection(self),
        }
    }
}

impl PointTrait for GeometryRef<'_> {
    type CoordType<'b>
        = Coord
    where
        Self: 'b;

    fn coord(&self) -> Option<Coord> {
        self.vertices().next()
    }
}

impl LineStringTrait for GeometryRef<'_> {
    type CoordType<'b>
        = Coord
    where
        Self: 'b;

    fn num_coords(&self) -> usize {
        self.coord_range().len()
    }

    unsafe fn coord_unchecked(&self, i: usize) -> Coord {
        self.vertex(self.coord_range().start + i)
    }
}

impl PolygonTrait for GeometryRef<'_> {
    type RingType<'b>
        = Self
    where
        Self: 'b;

    fn exterior(&self) -> Option<Self> {
        self.members().next()
    }

    fn num_interiors(&self) -> usize {
        self.uniform_len().saturating_sub(1)
    }

    unsafe fn interior_unchecked(&self, i: usize) -> Self {
        self.uniform_member(i + 1)
    }
}

macro_rules! multi_geometry {
    ($role:ident, $member:ident, $count:ident, $get:ident) => {
        impl $role for GeometryRef<'_> {
            type $member<'b>
                = Self
            where
                Self: 'b;

            fn $count(&self) -> usize {
                self.uniform_len()
            }

            unsafe fn $get(&self, i: usize) -> Self {
                self.uniform_member(i)
            }
        }
    };
}

multi_geometry!(MultiPointTrait, InnerPointType, num_points, point_unchecked);
multi_geometry!(MultiLineStringTrait, InnerLineStringType, num_line_strings, line_string_unchecked);
multi_geometry!(MultiPolygonTrait, InnerPolygonType, num_polygons, polygon_unchecked);

impl GeometryCollectionTrait for GeometryRef<'_> {
    type GeometryType<'b>
        = Self
    where
        Self: 'b;

    // Members are found by walking, so the default, which asks for each by number, is quadratic.
    fn geometries(
        &self,
    ) -> impl DoubleEndedIterator + ExactSizeIterator<Item = Self::GeometryType<'_>> {
        self.members().collect::<Vec<_>>().into_iter()
    }

    fn num_geometries(&self) -> usize {
        self.members().count()
    }

    unsafe fn geometry_unchecked(&self, i: usize) -> Self {
        self.members().nth(i).expect("the caller keeps the index in range")
    }
}
