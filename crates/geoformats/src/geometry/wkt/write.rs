use std::io::Write;

use geoschema::{GeometryRef, Kind};

pub(crate) fn write(out: &mut Vec<u8>, geometry: GeometryRef) {
    let start = out.len();
    let _ = write!(out, "{} ", geometry.geometry_type());
    out[start..].make_ascii_uppercase();
    body(out, geometry);
}

fn body(out: &mut Vec<u8>, geometry: GeometryRef) {
    let ty = geometry.geometry_type();
    match ty.kind {
        Kind::Point | Kind::LineString => list(out, geometry.vertices(), |out, vertex| {
            let values = [
                Some(vertex.x),
                Some(vertex.y),
                ty.dims.has_z().then_some(vertex.z),
                ty.dims.has_m().then_some(vertex.m),
            ];
            for value in values.into_iter().flatten() {
                number(out, value);
                out.push(b' ');
            }
            out.pop();
        }),
        Kind::GeometryCollection => list(out, geometry.members(), write),
        _ => list(out, geometry.members(), body),
    }
}

fn number(out: &mut Vec<u8>, value: f64) {
    if !value.is_finite() {
        return out.extend(value.to_string().bytes());
    }
    out.extend_from_slice(zmij::Buffer::new().format_finite(value).as_bytes());
    out.truncate(out.len() - if out.ends_with(b".0") { 2 } else { 0 });
}

fn list<T>(out: &mut Vec<u8>, items: impl Iterator<Item = T>, put: impl Fn(&mut Vec<u8>, T)) {
    let mut is_empty = true;
    for item in items {
        out.extend_from_slice(if std::mem::take(&mut is_empty) { b"(" } else { b", " });
        put(out, item);
    }
    out.extend_from_slice(if is_empty { b"EMPTY" } else { b")" });
}
