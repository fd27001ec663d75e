//! Plane geometry with exact signs.

use geo::kernels::{Kernel, Orientation, RobustKernel};
use geoschema::{Bbox, GeometryRef, Kind};
use rstar::AABB;

pub(super) type Point = [f64; 2];

pub(super) fn envelope(bbox: &Bbox) -> AABB<Point> {
    AABB::from_corners([bbox.xmin, bbox.ymin], [bbox.xmax, bbox.ymax])
}

/// Whether the coordinates are finite, and small enough to multiply.
#[inline]
pub(super) fn is_testable(x: f64, y: f64) -> bool {
    x.abs() < 1e150 && y.abs() < 1e150
}

#[inline]
fn side([from, to]: [Point; 2], point: Point) -> Orientation {
    RobustKernel::orient2d(from.into(), to.into(), point.into())
}

/// Whether all `points` lie to one side of the line through `edge`, and none on it.
#[inline]
pub(super) fn are_beside(edge: [Point; 2], points: &[Point]) -> bool {
    let first = side(edge, points[0]);
    first != Orientation::Collinear && points[1..].iter().all(|&point| side(edge, point) == first)
}

/// Whether a ray eastwards from `point`, which is not on the edge, crosses it.
#[inline]
pub(super) fn is_crossed(edge @ [from, to]: [Point; 2], point: Point) -> bool {
    let rises = to[1] > point[1];
    (from[1] > point[1]) != rises && (side(edge, point) == Orientation::CounterClockwise) == rises
}

/// A point, a line or a ring that has coordinates.
#[derive(Clone, Copy)]
pub(super) struct Component<'a> {
    x: &'a [f64],
    y: &'a [f64],
    is_ring: bool,
}

impl Component<'_> {
    pub(super) fn first(&self) -> Point {
        [self.x[0], self.y[0]]
    }

    /// A point is an edge with no length, and a ring is closed whether or not it says so.
    pub(super) fn edges(&self) -> impl Iterator<Item = [Point; 2]> {
        let (vertex, len) = (|index: usize| [self.x[index], self.y[index]], self.x.len());
        let closing = (len == 1 || self.is_ring && vertex(len - 1) != vertex(0))
            .then(|| [vertex(len - 1), vertex(0)]);
        (1..len).map(move |index| [vertex(index - 1), vertex(index)]).chain(closing)
    }
}

/// The components of one point, line or polygon.
pub(super) fn components(simple: GeometryRef<'_>) -> impl Iterator<Item = Component<'_>> {
    let is_ring = is_polygon(simple);
    let all = simple.members().chain((!is_ring).then_some(simple));
    all.filter(|part| !part.is_empty()).map(move |part| Component {
        x: part.x(),
        y: part.y(),
        is_ring,
    })
}

pub(super) fn is_polygon(geometry: GeometryRef) -> bool {
    geometry.geometry_type().kind == Kind::Polygon
}

/// Whether `test` holds for one of the points, lines and polygons that make up `geometry`.
pub(super) fn any_simple(
    geometry: GeometryRef,
    test: &mut impl FnMut(GeometryRef) -> bool,
) -> bool {
    match geometry.geometry_type().kind {
        Kind::Point | Kind::LineString | Kind::Polygon => test(geometry),
        _ => geometry.members().any(|member| any_simple(member, test)),
    }
}
