//! Geometry whose edges are arcs of great circles, with x as longitude and y as latitude in degrees.

use std::f64::consts::{FRAC_PI_2, PI};

use geoschema::{Bbox, GeometryRef};
use s2rst::s2::latlng_rect_bounder::LatLngRectBounder;
use s2rst::s2::lax_polygon::LaxPolygon;
use s2rst::s2::loop_measures::is_normalized;
use s2rst::s2::shape_util::contains_brute_force;
use s2rst::s2::{self, LatLng, Rect};
use s2rst::{r1, s1};

use super::shapes::{Point, any_simple, components, is_polygon};

/// Shapes this near touch, in radians, since no point lies exactly on an arc. It is 6 µm on the Earth.
pub(super) const TOUCH: f64 = 1e-12;

/// A box's edge that lies beyond all vertices is rounded outwards to a multiple of this, in degrees, so
/// that it hardly ever depends on the platform's sines.
pub(super) const GRID: f64 = 1.0 / (1 << 20) as f64;

/// Data often overshoots a pole by a rounding error.
const LAST_LATITUDE: f64 = 90.0 + GRID;

/// Whether a geometry's coordinates are all places on the sphere.
pub(super) fn is_on_sphere(geometry: GeometryRef) -> bool {
    geometry.x().iter().all(|x| x.is_finite())
        && geometry.y().iter().all(|y| y.abs() <= LAST_LATITUDE)
}

/// The same meridian, from -180 to 180.
pub(super) fn longitude(x: f64) -> f64 {
    if x.abs() <= 180.0 { x } else { (x + 180.0).rem_euclid(360.0) - 180.0 }
}

fn place([x, y]: Point) -> LatLng {
    LatLng::from_degrees(y.clamp(-90.0, 90.0), longitude(x))
}

/// Every spelling of a pole, or of a place on the antimeridian, gives the same point.
pub(super) fn point([x, y]: Point) -> s2::Point {
    match longitude(x) {
        _ if y.abs() >= 90.0 => s2::Point::from_coords(0.0, 0.0, y.signum()),
        -180.0 => place([180.0, y]).to_point(),
        _ => place([x, y]).to_point(),
    }
}

/// A box that runs east from `xmin`, as the parts before and after the antimeridian. The second may be empty.
pub(super) fn split(bbox: Bbox) -> [Bbox; 2] {
    match bbox.xmin <= bbox.xmax {
        true => [bbox, Bbox::EMPTY],
        false => [Bbox { xmax: 180.0, ..bbox }, Bbox { xmin: -180.0, ..bbox }],
    }
}

/// The boxes, and the other spellings of the places that they have on the antimeridian or at a pole.
pub(super) fn with_aliases(boxes: [Bbox; 2]) -> Vec<Bbox> {
    let mut all = Vec::new();
    for bbox in boxes.into_iter().filter(|bbox| !bbox.is_empty()) {
        all.push(bbox);
        for x in [bbox.xmin, bbox.xmax].into_iter().filter(|x| x.abs() == 180.0) {
            all.push(Bbox { xmin: -x, xmax: -x, ..bbox });
        }
        for (ymin, ymax) in [(90.0, LAST_LATITUDE), (-LAST_LATITUDE, -90.0)] {
            let pole = Bbox::new(-180.0, ymin, 180.0, ymax);
            all.extend(pole.intersects(&bbox).then_some(pole));
        }
    }
    all
}

/// The bound of the vertices and edges of a point, line or polygon.
fn outline_bound(simple: GeometryRef) -> Rect {
    components(simple).fold(Rect::empty(), |all, component| {
        let mut bounder = LatLngRectBounder::new();
        bounder.add_latlng(place(component.first()));
        component.edges().for_each(|[_, to]| bounder.add_latlng(place(to)));
        all.union(bounder.get_bound())
    })
}

/// Whether an outline spans so many longitudes that it can have a pole inside.
fn may_hold_a_pole(outline: Rect) -> bool {
    outline.lng.length() >= PI
}

/// Each ring encloses the smaller side of the sphere, whichever way it runs.
pub(super) fn polygon(simple: GeometryRef) -> LaxPolygon {
    let mut rings = Vec::new();
    for (number, component) in components(simple).enumerate() {
        let mut ring: Vec<_> = component.edges().map(|[from, _]| point(from)).collect();
        ring.dedup();
        if is_normalized(&ring) != (number == 0) {
            ring.reverse();
        }
        rings.push(ring);
    }
    let polygon = LaxPolygon::from_loops_owned(rings.clone());
    // A ring that crosses itself has no direction, and may have come out as the rest of the sphere.
    if may_hold_a_pole(outline_bound(simple)) || !contains_brute_force(&polygon, point([0.0, 90.0]))
    {
        return polygon;
    }
    rings.iter_mut().for_each(|ring| ring.reverse());
    LaxPolygon::from_loops_owned(rings)
}

fn bound(simple: GeometryRef) -> Rect {
    let mut bound = outline_bound(simple);
    if is_polygon(simple) && may_hold_a_pole(bound) {
        let polygon = polygon(simple);
        for y in [-90.0, 90.0] {
            if contains_brute_force(&polygon, point([0.0, y])) {
                bound = bound.add_point(place([0.0, y])).polar_closure();
            }
        }
    }
    bound
}

/// A lower bound in degrees: the coordinate that it was made from, if there is one.
fn lower_edge(radians: f64, coordinates: impl Iterator<Item = f64>) -> f64 {
    let degrees = radians.to_degrees();
    let same = coordinates.filter(|own| (own - degrees).abs() <= TOUCH.to_degrees());
    same.reduce(f64::min).unwrap_or((degrees / GRID).floor() * GRID)
}

/// The box around a geometry's edges and inside, [`split`]. What is not on the sphere has the box of its
/// coordinates.
pub(super) fn boxes(geometry: GeometryRef) -> [Bbox; 2] {
    if geometry.is_empty() || !is_on_sphere(geometry) {
        return [geometry.bbox(), Bbox::EMPTY];
    } else if let ([x], [y]) = (geometry.x(), geometry.y()) {
        return [Bbox::new(longitude(*x), *y, longitude(*x), *y), Bbox::EMPTY];
    }
    let mut all = Rect::empty();
    any_simple(geometry, &mut |simple| {
        all = all.union(bound(simple));
        false
    });
    let (x, y) = (geometry.x().iter().map(|&x| longitude(x)), geometry.y().iter().copied());
    // S2 spells the antimeridian as 180, also where a range starts there.
    let west = if all.lng.lo == PI && all.lng.is_inverted() { -PI } else { all.lng.lo };
    split(Bbox::new(
        lower_edge(west, x.clone()),
        lower_edge(all.lat.lo, y.clone()),
        -lower_edge(-all.lng.hi, x.map(|x| -x)),
        -lower_edge(-all.lat.hi, y.map(|y| -y)),
    ))
}

/// Whether a geometry shares a point with a window, whose sides are meridians and parallels.
pub(super) fn touches(geometry: GeometryRef, windows: &[Bbox]) -> bool {
    let is_inside = |(&x, &y): (&f64, &f64)| {
        windows.iter().any(|own| own.intersects(&Bbox::new(longitude(x), y, longitude(x), y)))
    };
    if geometry.x().iter().zip(geometry.y()).any(is_inside) {
        return true;
    }
    let mut rects = Vec::new();
    // A window that is only the meridian -180 has an alias at 180.
    for window in
        windows.iter().filter(|own| own.ymin <= 90.0 && own.ymax >= -90.0 && own.xmax > -180.0)
    {
        let [south, north] =
            [window.ymin, window.ymax].map(|y| y.to_radians().clamp(-FRAC_PI_2, FRAC_PI_2));
        let lng = s1::Interval::new(window.xmin.to_radians(), window.xmax.to_radians());
        // In halves, since a side from pole to pole is no one arc.
        for (low, high) in [(south, south.midpoint(north)), (south.midpoint(north), north)] {
            let rect = Rect::new(r1::Interval::new(low, high), lng);
            rects.push(rect.expanded(LatLng::from_radians(TOUCH, TOUCH)));
        }
    }
    let crosses = |edge: [Point; 2]| {
        let [from, to] = edge.map(point);
        rects.iter().any(|rect| {
            rect.contains_point(from) || from != to && rect.boundary_intersects(from, to)
        })
    };
    // Once no edge enters a window, that lies wholly inside a polygon or wholly outside.
    any_simple(geometry, &mut |simple| {
        components(simple).any(|component| component.edges().any(crosses))
            || is_polygon(simple) && {
                let polygon = polygon(simple);
                rects.iter().any(|rect| contains_brute_force(&polygon, rect.center().to_point()))
            }
    })
}
