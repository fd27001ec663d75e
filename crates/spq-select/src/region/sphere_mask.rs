//! A mask whose edges are arcs of great circles.

use geoschema::{Bbox, Columns, GeometryRef};
use rstar::RTree;
use rstar::primitives::Rectangle;
use s2rst::s1::ChordAngle;
use s2rst::s2::closest_edge_query::{ClosestEdgeQuery, EdgeTarget, PointTarget};
use s2rst::s2::contains_point_query::{ContainsPointQuery, VertexModel};
use s2rst::s2::lax_polyline::LaxPolyline;
use s2rst::s2::point_vector::PointVector;
use s2rst::s2::shape_index::ShapeIndex;

use super::shapes::{Point, any_simple, components, envelope, is_polygon};
use super::sphere::{self, TOUCH, longitude, point};

pub(super) struct SphereMask {
    shapes: ShapeIndex,
    /// A box around each point, line and polygon.
    boxes: RTree<Rectangle<Point>>,
    /// One vertex of each point, line and ring.
    anchors: RTree<Point>,
}

impl SphereMask {
    /// Indexes the shapes, or returns `None` if a latitude is impossible.
    pub(super) fn new(columns: &Columns) -> Option<SphereMask> {
        let (mut shapes, mut points) = (ShapeIndex::new(), Vec::new());
        let (mut boxes, mut anchors) = (Vec::new(), Vec::new());
        let mut add = |simple: GeometryRef| {
            let own = sphere::with_aliases(sphere::boxes(simple));
            boxes.extend(own.iter().map(|bbox| Rectangle::from(envelope(bbox))));
            anchors
                .extend(components(simple).map(|own| own.first()).map(|[x, y]| [longitude(x), y]));
            let mut line: Vec<_> =
                simple.x().iter().zip(simple.y()).map(|(&x, &y)| point([x, y])).collect();
            line.dedup();
            match line.len() {
                0 | 1 => points.extend(line),
                _ if is_polygon(simple) => _ = shapes.add(Box::new(sphere::polygon(simple))),
                _ => _ = shapes.add(Box::new(LaxPolyline::new(line))),
            }
            false
        };
        for shape in columns.iter().flatten() {
            sphere::is_on_sphere(shape).then(|| any_simple(shape, &mut add))?;
        }
        shapes.add(Box::new(PointVector::new(points)));
        shapes.build();
        Some(SphereMask {
            shapes,
            boxes: RTree::bulk_load(boxes),
            anchors: RTree::bulk_load(anchors),
        })
    }

    /// Whether anything in a box can touch the mask. A side that is NaN is unknown.
    pub(super) fn admits(&self, bbox: &Bbox) -> bool {
        let (low, high) = (|edge: f64| edge.max(f64::MIN), |edge: f64| edge.min(f64::MAX));
        let known = Bbox::new(low(bbox.xmin), low(bbox.ymin), high(bbox.xmax), high(bbox.ymax));
        self.boxes.locate_in_envelope_intersecting(envelope(&known)).next().is_some()
    }

    /// The exact test, for a geometry that has these boxes.
    pub(super) fn touches(&self, geometry: GeometryRef, boxes: &[Bbox]) -> bool {
        let (query, near) = (ClosestEdgeQuery::new(&self.shapes), ChordAngle::from_radians(TOUCH));
        // What lies inside one of the mask's polygons is at no distance from it.
        let meets = |edge: [Point; 2]| match edge.map(point) {
            [from, to] if from == to => query.is_distance_less(&PointTarget::new(from), near),
            [from, to] => query.is_distance_less(&EdgeTarget::new(from, to), near),
        };
        if any_simple(geometry, &mut |simple| components(simple).any(|own| own.edges().any(meets)))
        {
            return true;
        }
        let within = |bbox: &Bbox| self.anchors.locate_in_envelope(envelope(bbox));
        let mut anchors = boxes.iter().filter(|bbox| !bbox.is_empty()).flat_map(within).peekable();
        if anchors.peek().is_none() {
            return false;
        }
        let mut polygons = ShapeIndex::new();
        any_simple(geometry, &mut |simple| {
            if is_polygon(simple) {
                polygons.add(Box::new(sphere::polygon(simple)));
            }
            false
        });
        polygons.build();
        let mut inside = ContainsPointQuery::new(&polygons, VertexModel::Closed);
        anchors.any(|&anchor| inside.contains(point(anchor)))
    }
}

impl std::fmt::Debug for SphereMask {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "SphereMask of {} edges", self.shapes.num_edges())
    }
}
