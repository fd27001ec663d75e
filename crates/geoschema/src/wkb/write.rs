use std::ops::Range;

use super::{EMPTY_POINT_BITS, POINT_BYTES, plain, point_wkb};
use crate::raw::span;
use crate::{Columns, Dims, GeometryRef, GeometryType, Kind, RawColumns};

const HEADER: usize = 5;
const COUNT: usize = 4;

impl Columns {
    /// Appends the little-endian ISO WKB of `rows` to `out`, and calls `row_end` with the length of
    /// `out` after each. A null row adds nothing. This is faster than going row by row.
    ///
    /// # Panics
    /// If there are no such rows.
    pub fn write_wkb(&self, rows: Range<usize>, out: &mut Vec<u8>, mut row_end: impl FnMut(usize)) {
        let raw = &self.raw;
        let parts = raw.part_offsets[rows.start] as usize..raw.part_offsets[rows.end] as usize;
        let coords = raw.coord_offsets[parts.start] as usize..raw.coord_offsets[parts.end] as usize;
        let point = GeometryType::new(Kind::Point, Dims::Xy).code();
        let types = &raw.types[rows.clone()];
        let start = out.len();
        if coords.len() == rows.len() && types.iter().fold(true, |all, &ty| all & (ty == point)) {
            let pairs = raw.x[coords.clone()].iter().zip(&raw.y[coords]);
            out.extend(pairs.flat_map(|(&x, &y)| point_wkb([x, y])));
            (0..rows.len()).for_each(|row| row_end(start + (row + 1) * POINT_BYTES));
            return;
        }
        if let Some(room) = plain::room(raw, rows.clone()) {
            out.resize(start + room, 0);
            let len = plain::write(raw, rows, &mut out[start..], |end| row_end(start + end));
            return out.truncate(start + len);
        }
        let size = rows.clone().filter_map(|row| self.get(row)).map(|g| g.wkb_len()).sum::<usize>();
        out.resize(start + size, 0);
        let mut cursor = Cursor(&mut out[start..]);
        for row in rows {
            if let Some(geometry) = self.get(row) {
                cursor.geometry(geometry);
            }
            row_end(start + size - cursor.0.len());
        }
    }
}

impl GeometryRef<'_> {
    /// Appends its little-endian ISO WKB to `out`.
    pub fn write_wkb(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.resize(start + self.wkb_len(), 0);
        Cursor(&mut out[start..]).geometry(*self);
    }

    /// Its little-endian ISO WKB.
    pub fn to_wkb(&self) -> Vec<u8> {
        let mut wkb = Vec::new();
        self.write_wkb(&mut wkb);
        wkb
    }

    #[inline]
    fn wkb_len(&self) -> usize {
        let coord = 8 * self.ty.dims.size();
        let (parts, coords) = (self.parts().len(), coord * self.coord_range().len());
        HEADER
            + match self.ty.kind {
                Kind::Point => coord,
                Kind::LineString => COUNT + coords,
                Kind::Polygon => COUNT + parts * COUNT + coords,
                Kind::MultiPoint => COUNT + parts * (HEADER + coord),
                Kind::MultiLineString => COUNT + parts * (HEADER + COUNT) + coords,
                Kind::MultiPolygon => {
                    COUNT + self.shape.len() * (HEADER + COUNT) + parts * COUNT + coords
                }
                Kind::GeometryCollection => COUNT + self.members_wkb_len(),
            }
    }

    #[inline(never)]
    fn members_wkb_len(&self) -> usize {
        self.members().map(|member| member.wkb_len()).sum()
    }
}

/// The unwritten end of a buffer that was sized beforehand.
struct Cursor<'a>(&'a mut [u8]);

impl<'a> Cursor<'a> {
    #[inline(always)]
    fn take(&mut self, len: usize) -> &'a mut [u8] {
        let (taken, rest) = std::mem::take(&mut self.0).split_at_mut(len);
        self.0 = rest;
        taken
    }

    #[inline(always)]
    fn count(&mut self, count: usize) {
        self.take(COUNT).copy_from_slice(&(count as u32).to_le_bytes());
    }

    #[inline(always)]
    fn header(&mut self, ty: GeometryType) {
        let header = self.take(HEADER);
        header[0] = 1;
        header[1..].copy_from_slice(&ty.iso_code().to_le_bytes());
    }

    #[inline(always)]
    fn coords(&mut self, raw: &RawColumns, coords: Range<usize>, dims: Dims) {
        let values = self.take(coords.len() * dims.size() * 8).as_chunks_mut::<8>().0;
        if dims == Dims::Xy {
            let pairs = raw.x[coords.clone()].iter().zip(&raw.y[coords]);
            for (pair, (x, y)) in values.as_chunks_mut::<2>().0.iter_mut().zip(pairs) {
                *pair = [x.to_le_bytes(), y.to_le_bytes()];
            }
        } else {
            interleave(raw, coords, dims, values);
        }
    }

    #[inline(always)]
    fn simple(&mut self, geometry: GeometryRef<'_>) {
        let GeometryRef { raw, ty, .. } = geometry;
        self.header(ty);
        if ty.kind == Kind::Point {
            if geometry.is_empty() {
                self.take(8 * ty.dims.size())
                    .as_chunks_mut()
                    .0
                    .fill(EMPTY_POINT_BITS.to_le_bytes());
            }
            return self.coords(raw, geometry.coord_range(), ty.dims);
        }
        if ty.kind == Kind::Polygon {
            self.count(geometry.parts().len());
        }
        for part in geometry.parts() {
            let coords = span(&raw.coord_offsets, part);
            self.count(coords.len());
            self.coords(raw, coords, ty.dims);
        }
    }

    #[inline(always)]
    fn geometry(&mut self, geometry: GeometryRef<'_>) {
        match geometry.ty.kind {
            Kind::Point | Kind::LineString | Kind::Polygon => self.simple(geometry),
            _ => self.compound(geometry),
        }
    }

    #[inline(never)]
    fn compound(&mut self, geometry: GeometryRef<'_>) {
        self.header(geometry.ty);
        if geometry.ty.kind == Kind::GeometryCollection {
            self.count(geometry.members().count());
            geometry.members().for_each(|member| self.geometry(member));
        } else {
            self.count(geometry.uniform_len());
            (0..geometry.uniform_len())
                .for_each(|index| self.simple(geometry.uniform_member(index)));
        }
    }
}

fn interleave(raw: &RawColumns, coords: Range<usize>, dims: Dims, values: &mut [[u8; 8]]) {
    let axes = [(&raw.x, true), (&raw.y, true), (&raw.z, dims.has_z()), (&raw.m, dims.has_m())];
    for (index, (axis, _)) in axes.into_iter().filter(|(_, present)| *present).enumerate() {
        for (coord, value) in values.chunks_exact_mut(dims.size()).zip(&axis[coords.clone()]) {
            coord[index] = value.to_le_bytes();
        }
    }
}
