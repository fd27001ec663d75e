//! The one WKB parser. What it finds goes to a [`Sink`].

use super::point::point_xy;
use super::{EMPTY_POINT_BITS, POINT_BYTES, plain_point};
use crate::{Dims, Error, GeometryType, Kind, MAX_DEPTH, MAX_VERTICES};

const EWKB_Z: u32 = 1 << 31;
const EWKB_M: u32 = 1 << 30;
const EWKB_SRID: u32 = 1 << 29;

/// A part's interleaved coordinates.
#[derive(Clone, Copy)]
pub(super) struct Part<'a> {
    pub values: &'a [[u8; 8]],
    pub dims: Dims,
    pub little_endian: bool,
}

impl<'a> Part<'a> {
    /// The coordinates as pairs, in the common case that loops can be specialised for.
    #[inline]
    pub(super) fn as_plain_xy(&self) -> Option<&'a [[[u8; 8]; 2]]> {
        (self.dims == Dims::Xy && self.little_endian).then_some(self.values.as_chunks().0)
    }

    pub(super) fn axis(self, index: usize) -> impl Iterator<Item = f64> + 'a {
        let read = if self.little_endian { f64::from_le_bytes } else { f64::from_be_bytes };
        self.values.chunks_exact(self.dims.size()).map(move |coord| read(coord[index]))
    }
}

pub(super) trait Sink {
    type Place;
    /// A geometry starts, at any depth. `plain` says that its header is little-endian ISO.
    fn geometry(&mut self, dims: Dims, plain: bool);
    fn part(&mut self, part: Part<'_>);
    /// A multipoint's members, if [`plain_point`] takes them all.
    fn points(&mut self, points: impl ExactSizeIterator<Item = [f64; 2]> + Clone);
    /// A multipolygon's polygon ends, `rings` into the multipolygon.
    fn polygon_end(&mut self, rings: usize);
    fn member_start(&mut self) -> Self::Place;
    fn member_end(&mut self, place: Self::Place, ty: GeometryType);
}

#[inline]
pub(super) fn parse(bytes: &[u8], sink: &mut impl Sink) -> Result<GeometryType, Error> {
    let mut parser = Parser::new(bytes);
    let ty = parser.geometry(sink, 0)?;
    match parser.rest.len() {
        0 => Ok(ty),
        count => Err(Error::TrailingBytes { offset: parser.offset(), count }),
    }
}

/// The SRID that EWKB carries in its header. Columns do not keep it: it belongs to the column's CRS.
pub fn srid(wkb: &[u8]) -> Option<u32> {
    Parser::new(wkb).header().ok()?.srid
}

struct Header {
    ty: GeometryType,
    srid: Option<u32>,
    plain: bool,
}

struct Parser<'a> {
    rest: &'a [u8],
    len: usize,
    little_endian: bool,
}

impl<'a> Parser<'a> {
    #[inline]
    fn new(bytes: &'a [u8]) -> Parser<'a> {
        Parser { rest: bytes, len: bytes.len(), little_endian: true }
    }

    #[inline]
    fn offset(&self) -> usize {
        self.len - self.rest.len()
    }

    #[inline]
    fn take(&mut self, count: usize) -> Result<&'a [u8], Error> {
        // An error that is made and dropped for each field would take much of the time.
        match self.rest.split_off(..count) {
            Some(taken) => Ok(taken),
            None => Err(Error::Truncated { offset: self.offset() }),
        }
    }

    #[inline]
    fn u32(&mut self) -> Result<u32, Error> {
        let bytes = self.take(4)?.as_chunks().0[0];
        Ok(if self.little_endian { u32::from_le_bytes(bytes) } else { u32::from_be_bytes(bytes) })
    }

    #[inline]
    fn count(&mut self) -> Result<usize, Error> {
        let count = self.u32()? as usize;
        if count > self.rest.len() {
            Err(Error::Truncated { offset: self.offset() })
        } else if count > MAX_VERTICES {
            Err(Error::TooLarge)
        } else {
            Ok(count)
        }
    }

    #[inline(always)]
    fn header(&mut self) -> Result<Header, Error> {
        let order = self.take(1)?[0];
        if order > 1 {
            return Err(Error::ByteOrder { offset: self.offset() - 1, found: order });
        }
        self.little_endian = order == 1;
        let code = self.u32()?;
        if (1..=7).contains(&code) {
            let ty = GeometryType::new(Kind::ALL[code as usize - 1], Dims::Xy);
            return Ok(Header { ty, srid: None, plain: self.little_endian });
        }
        let iso = code & !(EWKB_Z | EWKB_M | EWKB_SRID);
        let mut ty = GeometryType::from_iso_code(iso).ok_or(Error::UnsupportedType { code })?;
        ty.dims = ty.dims.union(Dims::new(code & EWKB_Z != 0, code & EWKB_M != 0));
        let srid = if code & EWKB_SRID != 0 { Some(self.u32()?) } else { None };
        Ok(Header { ty, srid, plain: self.little_endian && iso == code })
    }

    #[inline(always)]
    fn coords(&mut self, count: usize, dims: Dims) -> Result<Part<'a>, Error> {
        let values = self.take(count * dims.size() * 8)?.as_chunks().0;
        Ok(Part { values, dims, little_endian: self.little_endian })
    }

    /// Reads the body of a point, line or polygon and returns its number of parts.
    #[inline(always)]
    fn simple(&mut self, ty: GeometryType, sink: &mut impl Sink) -> Result<usize, Error> {
        if ty.kind == Kind::Point {
            let mut part = self.coords(1, ty.dims)?;
            let empty = match self.little_endian {
                true => EMPTY_POINT_BITS.to_le_bytes(),
                false => EMPTY_POINT_BITS.to_be_bytes(),
            };
            if part.values.iter().all(|value| *value == empty) {
                part.values = &[];
            }
            sink.part(part);
            return Ok(1);
        }
        let parts = if ty.kind == Kind::Polygon { self.count()? } else { 1 };
        for _ in 0..parts {
            let count = self.count()?;
            sink.part(self.coords(count, ty.dims)?);
        }
        Ok(parts)
    }

    #[inline(always)]
    fn geometry(&mut self, sink: &mut impl Sink, depth: usize) -> Result<GeometryType, Error> {
        let Header { ty, plain, .. } = self.header()?;
        sink.geometry(ty.dims, plain);
        match ty.kind {
            Kind::Point | Kind::LineString | Kind::Polygon => drop(self.simple(ty, sink)?),
            Kind::GeometryCollection => self.collection(sink, depth)?,
            _ => self.multi(ty, sink)?,
        }
        Ok(ty)
    }

    fn multi(&mut self, parent: GeometryType, sink: &mut impl Sink) -> Result<(), Error> {
        let (count, mut parts) = (self.count()?, 0);
        if parent == GeometryType::new(Kind::MultiPoint, Dims::Xy)
            && let Some(points) = self.rest.as_chunks().0.get(..count)
            && points.iter().all(|wkb: &[u8; POINT_BYTES]| plain_point(wkb).is_some())
        {
            sink.points(points.iter().map(point_xy));
            return self.take(count * POINT_BYTES).map(drop);
        }
        for _ in 0..count {
            let Header { ty: member, plain, .. } = self.header()?;
            if Some(member.kind) != parent.kind.member() || member.dims != parent.dims {
                return Err(Error::WrongMember { parent, member });
            }
            sink.geometry(member.dims, plain);
            parts += self.simple(member, sink)?;
            if member.kind == Kind::Polygon {
                sink.polygon_end(parts);
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn collection(&mut self, sink: &mut impl Sink, depth: usize) -> Result<(), Error> {
        if depth >= MAX_DEPTH {
            return Err(Error::TooDeep);
        }
        for _ in 0..self.count()? {
            let place = sink.member_start();
            let ty = self.geometry(sink, depth + 1)?;
            sink.member_end(place, ty);
        }
        Ok(())
    }
}
