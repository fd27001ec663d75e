//! Curved types that hold no curve, as their straight counterparts. PostGIS, ArcGIS and GML often give
//! a whole layer such a type.

use std::borrow::Cow;

use geoschema::wkb::summarize;
use geoschema::{Dims, Kind, MAX_DEPTH};

use super::wkb_out::WkbOut;
use crate::report::Warnings;
use crate::{Error, Result};

pub(crate) const CIRCULAR_STRING: u32 = 8;
pub(crate) const COMPOUND_CURVE: u32 = 9;
pub(crate) const CURVE_POLYGON: u32 = 10;
pub(crate) const MULTI_CURVE: u32 = 11;
pub(crate) const MULTI_SURFACE: u32 = 12;

/// Appends the header of little-endian ISO WKB for any type code, curved ones too.
pub(crate) fn put_header(wkb: &mut Vec<u8>, code: u32, dims: Dims) {
    wkb.push(1);
    wkb.extend(
        (code + 1000 * u32::from(dims.has_z()) + 2000 * u32::from(dims.has_m())).to_le_bytes(),
    );
}

struct Straightener<'a> {
    rest: &'a [u8],
    is_little_endian: bool,
    out: Vec<u8>,
}

impl Straightener<'_> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N]> {
        let bytes = self.rest.split_off(..N).and_then(<[u8]>::first_chunk);
        let mut bytes = *bytes.ok_or_else(|| Error::data("the WKB is cut short"))?;
        if !self.is_little_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    fn count(&mut self) -> Result<usize> {
        Ok(u32::from_le_bytes(self.take()?) as usize)
    }

    fn header(&mut self) -> Result<(u32, Dims)> {
        self.is_little_endian = self.take()? == [1];
        let code = u32::from_le_bytes(self.take()?);
        let (flag, iso) = (|bit: u32| code >> bit & 1 == 1, code & 0x1fff_ffff);
        if flag(29) {
            self.count()?;
        }
        if !(1..=MULTI_SURFACE).contains(&(iso % 1000))
            || iso % 1000 == CIRCULAR_STRING
            || iso >= 4000
        {
            return Err(geoschema::Error::UnsupportedType { code }.into());
        }
        Ok((iso % 1000, Dims::new(flag(31) || iso / 1000 % 2 == 1, flag(30) || iso / 1000 >= 2)))
    }

    fn vertices(&mut self, count: usize, dims: Dims) -> Result<()> {
        for _ in 0..count.saturating_mul(dims.size()) {
            let value: [u8; 8] = self.take()?;
            self.out.extend(value);
        }
        Ok(())
    }

    fn list(&mut self, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let count = self.count()?;
        self.out.put_count(count);
        (0..count).try_for_each(|_| item(self))
    }

    /// The next member's type, which must be one of `allowed`.
    fn member(&mut self, allowed: &[u32], dims: Dims) -> Result<u32> {
        match self.header()? {
            (code, found) if allowed.contains(&code) && found == dims => Ok(code),
            _ => Err(Error::data("a curved geometry has a member of the wrong type or dimensions")),
        }
    }

    /// Copies the body of a LineString or a CompoundCurve as the body of a LineString.
    fn line(&mut self, code: u32, dims: Dims) -> Result<()> {
        let (at, size) = (self.out.open_count(), 8 * dims.size());
        let pieces = if code == COMPOUND_CURVE { self.count()? } else { 1 };
        for _ in 0..pieces {
            if code == COMPOUND_CURVE {
                self.member(&[Kind::LineString as u32], dims)?;
            }
            let (count, joint) = (self.count()?, self.out.len());
            self.vertices(count, dims)?;
            // Each piece starts where the last one ends.
            if count > 0
                && joint > at + 4
                && self.out[joint - size..joint] == self.out[joint..joint + size]
            {
                self.out.drain(joint..joint + size);
            }
        }
        let vertices = (self.out.len() - at - 4) / size;
        self.out.set_count(at, vertices);
        Ok(())
    }

    fn geometry(&mut self, depth: usize) -> Result<()> {
        if depth > MAX_DEPTH {
            return Err(geoschema::Error::TooDeep.into());
        }
        let (code, dims) = self.header()?;
        let kind = match code {
            COMPOUND_CURVE => Kind::LineString,
            CURVE_POLYGON => Kind::Polygon,
            MULTI_CURVE => Kind::MultiLineString,
            MULTI_SURFACE => Kind::MultiPolygon,
            straight => Kind::ALL[straight as usize - 1],
        };
        self.out.put_header(kind, dims);
        match kind {
            Kind::Point => self.vertices(1, dims),
            Kind::LineString => self.line(code, dims),
            Kind::Polygon => self.list(|this| {
                let line = Kind::LineString as u32;
                let ring = if code == CURVE_POLYGON {
                    this.member(&[line, COMPOUND_CURVE], dims)?
                } else {
                    line
                };
                this.line(ring, dims)
            }),
            _ => self.list(|this| this.geometry(depth + 1)),
        }
    }
}

/// Valid WKB: `wkb` itself, or its straight counterpart.
pub(crate) fn checked<'a>(wkb: &'a [u8], warnings: &Warnings) -> Result<Cow<'a, [u8]>> {
    let outermost = match summarize(wkb) {
        Ok(_) => return Ok(wkb.into()),
        Err(error @ geoschema::Error::UnsupportedType { .. }) => Error::from(error),
        Err(error) => return Err(error.into()),
    };
    let mut straightener = Straightener { rest: wkb, is_little_endian: true, out: Vec::new() };
    straightener.geometry(0).map_err(|error| {
        if error.to_string() == outermost.to_string() {
            error
        } else {
            outermost.hint(&format!("inside it: {error}"))
        }
    })?;
    let Straightener { mut out, rest, .. } = straightener;
    out.extend_from_slice(rest);
    summarize(&out)?;
    warnings.add_rows("curved types that hold no curve are read as their straight counterparts", 1);
    Ok(out.into())
}

/// Replaces `wkb[start..]`, which a reader has just built, with what [`checked`] makes of it.
pub(crate) fn straighten(wkb: &mut Vec<u8>, start: usize, warnings: &Warnings) -> Result<()> {
    if let Cow::Owned(straight) = checked(&wkb[start..], warnings)? {
        wkb.splice(start.., straight);
    }
    Ok(())
}
