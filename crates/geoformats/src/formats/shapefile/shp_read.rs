//! One record of a `.shp` as WKB.

use std::ops::Range;

use geoschema::{Dims, Kind};

use super::{MULTIPOINT, NO_MEASURE, POINT, POLYGON, POLYLINE, WITH_M, WITH_Z, rings};
use crate::geometry::wkb_out::WkbOut;
use crate::{Error, Result};

const MULTIPATCH: u32 = 31;

/// Refuses what is not one of the OGC's types.
pub(super) fn check_type(code: u32) -> Result<()> {
    match code {
        MULTIPATCH => Err(Error::data("unsupported geometry type MultiPatch")),
        0 => Ok(()),
        _ if code < WITH_M + 10
            && [POINT, POLYLINE, POLYGON, MULTIPOINT].contains(&(code % 10)) =>
        {
            Ok(())
        }
        _ => Err(Error::data(format!("the shape type {code} is unknown"))),
    }
}

struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn take<const N: usize>(&mut self, count: usize) -> Result<&'a [[u8; N]]> {
        let bytes = self.0.split_off(..count.saturating_mul(N));
        Ok(bytes.ok_or_else(|| Error::data("the shape is longer than its record"))?.as_chunks().0)
    }

    fn count(&mut self) -> Result<usize> {
        Ok(u32::from_le_bytes(self.take(1)?[0]) as usize)
    }

    /// Z or M values, after their range if they have one.
    fn axis(&mut self, count: usize, has_range: bool) -> Result<&'a [[u8; 8]]> {
        self.take::<16>(has_range.into())?;
        self.take(count)
    }
}

fn measure(bytes: [u8; 8]) -> f64 {
    let stored = f64::from_le_bytes(bytes);
    if stored <= NO_MEASURE { f64::NAN } else { stored }
}

struct Vertices<'a> {
    xy: &'a [[u8; 16]],
    z: Option<&'a [[u8; 8]]>,
    m: Option<&'a [[u8; 8]]>,
}

impl Vertices<'_> {
    fn put(&self, range: Range<usize>, wkb: &mut Vec<u8>) {
        if self.z.is_none() && self.m.is_none() {
            return wkb.extend_from_slice(self.xy[range].as_flattened());
        }
        for index in range {
            wkb.extend(self.xy[index]);
            wkb.extend(self.z.iter().flat_map(|z| z[index]));
            wkb.extend(self.m.iter().flat_map(|m| measure(m[index]).to_le_bytes()));
        }
    }

    fn put_line(&self, range: Range<usize>, wkb: &mut Vec<u8>) {
        wkb.put_count(range.len());
        self.put(range, wkb);
    }
}

/// Appends nothing for a null shape. As in GDAL, a shape with no vertices is null, and a line or
/// polygon is a multi-geometry only if it has several members.
pub(super) fn to_wkb(record: &[u8], wkb: &mut Vec<u8>) -> Result<()> {
    let mut fields = Fields(record);
    let code = fields.count()? as u32;
    check_type(code)?;
    let (base, extra) = (code % 10, code - code % 10);
    let (mut starts, mut count) = (&[][..], 1);
    if base == 0 {
        return Ok(());
    } else if base != POINT {
        fields.take::<32>(1)?;
        let parts = if base == MULTIPOINT { 0 } else { fields.count()? };
        count = fields.count()?;
        starts = fields.take::<4>(parts)?;
    }
    let xy = fields.take(count)?;
    if count == 0 {
        return Ok(());
    }
    let z = (extra == WITH_Z).then(|| fields.axis(count, base != POINT)).transpose()?;
    let m = (extra > 0).then(|| fields.axis(count, base != POINT).ok()).flatten();
    let m = m.filter(|m| m.iter().any(|m| !measure(*m).is_nan()));
    let (dims, vertices) = (Dims::new(z.is_some(), m.is_some()), Vertices { xy, z, m });

    let start =
        |part: usize| starts.get(part).map_or(count, |start| u32::from_le_bytes(*start) as usize);
    let part = |part: usize| start(part)..start(part + 1);
    if matches!(base, POLYLINE | POLYGON)
        && (start(0) != 0 || (0..starts.len()).any(|part| start(part) > start(part + 1)))
    {
        return Err(Error::data("the shape's parts do not cover its vertices in order"));
    }
    let open = |wkb: &mut Vec<u8>, multi: Kind, members: usize| {
        if members != 1 || multi == Kind::MultiPoint {
            wkb.put_header(multi, dims);
            wkb.put_count(members);
        }
    };
    match base {
        POLYLINE => {
            open(wkb, Kind::MultiLineString, starts.len());
            for line in 0..starts.len() {
                wkb.put_header(Kind::LineString, dims);
                vertices.put_line(part(line), wkb);
            }
        }
        POLYGON if starts.len() == 1 => {
            wkb.put_header(Kind::Polygon, dims);
            wkb.put_count(1);
            vertices.put_line(part(0), wkb);
        }
        POLYGON => {
            let polygons = rings::group((0..starts.len()).map(|ring| &xy[part(ring)]));
            open(wkb, Kind::MultiPolygon, polygons.len());
            for rings in polygons {
                wkb.put_header(Kind::Polygon, dims);
                wkb.put_count(rings.len());
                rings.into_iter().for_each(|ring| vertices.put_line(part(ring), wkb));
            }
        }
        _ => {
            if base == MULTIPOINT {
                open(wkb, Kind::MultiPoint, count);
            }
            for point in 0..count {
                wkb.put_header(Kind::Point, dims);
                vertices.put(point..point + 1, wkb);
            }
        }
    }
    Ok(())
}
