use std::ops::Range;

use arrow_array::RecordBatch;
use geoschema::{GeometryRef, Kind};

use super::column::change_coordinates;
use crate::Result;

/// Twice the signed area, which is above zero for a ring that runs counter-clockwise.
fn area(ring: GeometryRef) -> f64 {
    let Some(first) = ring.vertices().next() else { return 0.0 };
    let offsets = || ring.vertices().map(|vertex| (vertex.x - first.x, vertex.y - first.y));
    offsets().zip(offsets().skip(1)).map(|(a, b)| a.0 * b.1 - b.0 * a.1).sum()
}

fn find_backward_rings(geometry: GeometryRef, found: &mut Vec<Range<usize>>) {
    if geometry.geometry_type().kind != Kind::Polygon {
        return geometry.members().for_each(|member| find_backward_rings(member, found));
    }
    for (index, ring) in geometry.members().enumerate() {
        let wanted_sign = if index == 0 { 1.0 } else { -1.0 };
        if wanted_sign * area(ring) < 0.0 {
            found.push(ring.coord_range());
        }
    }
}

/// Turns shells counter-clockwise and holes clockwise in every geometry column, as RFC 7946 asks.
pub fn rewind_rings(batch: &RecordBatch) -> Result<RecordBatch> {
    change_coordinates(batch, |columns| {
        let mut rings = Vec::new();
        columns.iter().flatten().for_each(|geometry| find_backward_rings(geometry, &mut rings));
        let mut raw = columns.into_raw();
        for axis in [&mut raw.x, &mut raw.y, &mut raw.z, &mut raw.m]
            .into_iter()
            .filter(|axis| !axis.is_empty())
        {
            rings.iter().for_each(|ring| axis[ring.clone()].reverse());
        }
        raw
    })
}
