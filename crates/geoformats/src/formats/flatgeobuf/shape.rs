//! FlatGeobuf's geometry table, to WKB and from columns.

use std::ops::Range;

use flatbuffers::{FlatBufferBuilder, WIPOffset};
use flatgeobuf::{Geometry, GeometryArgs, GeometryType};
use geoschema::{Dims, GeometryRef, Kind};

use crate::geometry::curves::{self, CIRCULAR_STRING, MULTI_SURFACE};
use crate::geometry::wkb_out::WkbOut;
use crate::{Error, Result};

/// Refuses the types that are never straight.
pub(super) fn check_type(ty: GeometryType) -> Result<()> {
    let code = u32::from(ty.0);
    if code == CIRCULAR_STRING || code > MULTI_SURFACE {
        Err(geoschema::Error::UnsupportedType { code }.into())
    } else {
        Ok(())
    }
}

/// Appends a geometry's WKB. `known` is the type that the header or a parent gives, or 0 if the geometry
/// states its own. A curved type stays curved. The verifier has already bounded the depth of recursion.
pub(super) fn to_wkb(
    geometry: Geometry,
    known: GeometryType,
    dims: Dims,
    wkb: &mut Vec<u8>,
) -> Result<()> {
    let ty = if known.0 == 0 { geometry.type_() } else { known };
    check_type(ty)?;
    let index =
        usize::from(ty.0).checked_sub(1).ok_or_else(|| Error::data("a geometry has no type"))?;
    let Some(&kind) = Kind::ALL.get(index) else {
        let parts = geometry.parts().unwrap_or_default();
        curves::put_header(wkb, ty.0.into(), dims);
        wkb.put_count(parts.len());
        return parts.iter().try_for_each(|part| to_wkb(part, GeometryType::Unknown, dims, wkb));
    };
    wkb.put_header(kind, dims);
    if matches!(kind, Kind::MultiPolygon | Kind::GeometryCollection) {
        let parts = geometry.parts().unwrap_or_default();
        if parts.is_empty() && geometry.xy().is_some_and(|xy| !xy.is_empty()) {
            return Err(Error::data(format!("a {kind} has coordinates but no parts")));
        }
        wkb.put_count(parts.len());
        let member = GeometryType(kind.member().map_or(0, |member| member as u8));
        return parts.iter().try_for_each(|part| to_wkb(part, member, dims, wkb));
    }

    let xy = geometry.xy().unwrap_or_default();
    let count = xy.len() / 2;
    let extra = [(dims.has_z(), geometry.z()), (dims.has_m(), geometry.m())]
        .map(|(present, axis)| present.then(|| axis.unwrap_or_default()));
    let mut ends: Vec<usize> =
        geometry.ends().unwrap_or_default().iter().map(|end| end as usize).collect();
    if ends.is_empty() && count > 0 {
        ends.push(count);
    }
    let consistent = xy.len().is_multiple_of(2)
        && extra.iter().flatten().all(|axis| axis.len() == count)
        && ends.is_sorted()
        && ends.last().is_none_or(|&last| last == count)
        && (kind != Kind::Point || count <= 1);
    if !consistent {
        return Err(Error::data("a geometry's arrays differ in length"));
    }
    let put = |range: Range<usize>, wkb: &mut Vec<u8>| match extra {
        [None, None] => wkb.extend_from_slice(&xy.bytes()[16 * range.start..16 * range.end]),
        _ => range.for_each(|index| {
            wkb.put_values(&[xy.get(2 * index), xy.get(2 * index + 1)]);
            extra.iter().flatten().for_each(|axis| wkb.put_values(&[axis.get(index)]));
        }),
    };
    match kind {
        Kind::Point if count == 0 => wkb.put_empty_point(dims),
        Kind::Point => put(0..1, wkb),
        Kind::LineString => {
            wkb.put_count(count);
            put(0..count, wkb);
        }
        Kind::MultiPoint => {
            wkb.put_count(count);
            for index in 0..count {
                wkb.put_header(Kind::Point, dims);
                put(index..index + 1, wkb);
            }
        }
        _ => {
            wkb.put_count(ends.len());
            for (&start, &end) in [0].iter().chain(&ends).zip(&ends) {
                kind.member().into_iter().for_each(|member| wkb.put_header(member, dims));
                wkb.put_count(end - start);
                put(start..end, wkb);
            }
        }
    }
    Ok(())
}

/// Builds a geometry's table, without empty members, which GDAL refuses. `scratch` saves an allocation.
pub(super) fn build<'a>(
    builder: &mut FlatBufferBuilder<'a>,
    geometry: GeometryRef,
    dims: Dims,
    scratch: &mut Vec<[f64; 2]>,
) -> WIPOffset<Geometry<'a>> {
    let ty = geometry.geometry_type();
    let members = || geometry.members().filter(|member| !member.is_empty());
    let mut args = GeometryArgs { type_: GeometryType(ty.kind as u8), ..GeometryArgs::default() };
    if matches!(ty.kind, Kind::MultiPolygon | Kind::GeometryCollection) {
        let parts: Vec<_> = members().map(|member| build(builder, member, dims, scratch)).collect();
        args.parts = Some(builder.create_vector(&parts));
    } else {
        let start = geometry.coord_range().start;
        let ends: Vec<_> = members()
            .filter(|_| ty.kind != Kind::MultiPoint)
            .map(|member| (member.coord_range().end - start) as u32)
            .collect();
        args.ends = (ends.len() > 1).then(|| builder.create_vector(&ends));
        scratch.clear();
        scratch.extend(geometry.x().iter().zip(geometry.y()).map(|(&x, &y)| [x, y]));
        args.xy = Some(builder.create_vector(scratch.as_flattened()));
        args.z = dims
            .has_z()
            .then(|| builder.create_vector_from_iter(geometry.vertices().map(|vertex| vertex.z)));
        let measures =
            geometry.vertices().map(|vertex| if ty.dims.has_m() { vertex.m } else { f64::NAN });
        args.m = dims.has_m().then(|| builder.create_vector_from_iter(measures));
    }
    Geometry::create(builder, &args)
}
