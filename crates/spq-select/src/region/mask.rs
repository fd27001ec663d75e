//! Any shape to which rows are compared, with its edges in a tree.

use std::sync::Arc;

use geoschema::arrow::Crs;
use geoschema::geo_traits::GeometryTrait;
use geoschema::{Bbox, Columns, GeometryRef};
use rstar::primitives::{GeomWithData, Line, Rectangle};
use rstar::{AABB, RTree};

use super::shapes::{Point, any_simple, are_beside, is_crossed, is_polygon, is_testable, strands};
use crate::{QueryError, Result};

/// Shapes of any types, which may overlap. A row matches if it shares a point with one of them, in the
/// plane. Clones share one index.
#[derive(Clone)]
#[must_use]
pub struct Mask {
    index: Arc<Index>,
    pub(crate) crs: Crs,
}

struct Index {
    extent: Bbox,
    /// Each with the number of its point, line or polygon.
    edges: RTree<GeomWithData<Line<Point>, usize>>,
    polygons: RTree<GeomWithData<Rectangle<Point>, usize>>,
    /// One vertex of each point, line and ring.
    anchors: RTree<Point>,
}

/// Where a box lies.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Lie {
    Outside,
    Inside,
    OnEdge,
}

fn envelope(bbox: &Bbox) -> AABB<Point> {
    AABB::from_corners([bbox.xmin, bbox.ymin], [bbox.xmax, bbox.ymax])
}

impl Mask {
    /// From any geometry of `geo`, or of another crate that has the `geo-traits`.
    pub fn new(geometry: &impl GeometryTrait<T = f64>) -> Result<Mask> {
        let mut shapes = Columns::new();
        shapes.push_geometry(geometry).map_err(QueryError::new)?;
        Mask::from_columns(&shapes)
    }

    /// From the WKB of each shape.
    pub fn from_wkb(shapes: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Result<Mask> {
        let mut columns = Columns::new();
        let pushed = shapes.into_iter().try_for_each(|wkb| columns.push_wkb(wkb.as_ref()));
        pushed.map_err(|error| QueryError::new(format!("the mask cannot be read: {error}")))?;
        Mask::from_columns(&columns)
    }

    fn from_columns(shapes: &Columns) -> Result<Mask> {
        if !shapes.x().iter().zip(shapes.y()).all(|(&x, &y)| is_testable(x, y)) {
            return Err(QueryError::new(
                "the mask has a coordinate that is NaN, infinite or beyond 1e150",
            ));
        }
        let (mut edges, mut polygons, mut anchors, mut number) =
            (Vec::new(), Vec::new(), Vec::new(), 0);
        let mut add = |simple: GeometryRef| {
            number += 1;
            for strand in strands(simple) {
                anchors.push(strand.first());
                edges.extend(
                    strand.edges().map(|[from, to]| GeomWithData::new(Line::new(from, to), number)),
                );
            }
            if is_polygon(simple) && !simple.is_empty() {
                polygons.push(GeomWithData::new(envelope(&simple.bbox()).into(), number));
            }
            false
        };
        shapes.iter().flatten().for_each(|shape| _ = any_simple(shape, &mut add));
        let index = Index {
            extent: shapes.bbox(),
            edges: RTree::bulk_load(edges),
            polygons: RTree::bulk_load(polygons),
            anchors: RTree::bulk_load(anchors),
        };
        Ok(Mask { index: index.into(), crs: Crs::Unknown })
    }

    /// States its CRS, so that data in another is refused. Default: unknown, which fits any data.
    pub fn crs(self, crs: Crs) -> Mask {
        Mask { crs, ..self }
    }

    fn edges_near(&self, envelope: AABB<Point>) -> impl Iterator<Item = ([Point; 2], usize)> {
        let near = self.index.edges.locate_in_envelope_intersecting(envelope);
        near.map(|edge| ([edge.geom().from, edge.geom().to], edge.data))
    }

    /// For a point that is on no edge.
    fn surrounds(&self, point: Point) -> bool {
        self.index.polygons.locate_in_envelope_intersecting(AABB::from_point(point)).any(
            |polygon| {
                let ray = AABB::from_corners(point, [polygon.geom().upper()[0], point[1]]);
                let crossed = self
                    .edges_near(ray)
                    .filter(|&(edge, own)| own == polygon.data && is_crossed(edge, point));
                crossed.count() % 2 == 1
            },
        )
    }

    /// A NaN edge says nothing.
    pub(super) fn lie(&self, bbox: &Bbox) -> Lie {
        let extent = &self.index.extent;
        let (west, south) = (bbox.xmin.max(extent.xmin), bbox.ymin.max(extent.ymin));
        let (east, north) = (bbox.xmax.min(extent.xmax), bbox.ymax.min(extent.ymax));
        let (cut, corners) = (
            Bbox::new(west, south, east, north),
            [[west, south], [east, south], [east, north], [west, north]],
        );
        match () {
            _ if cut.is_empty() => Lie::Outside,
            _ if self.edges_near(envelope(&cut)).any(|(edge, _)| !are_beside(edge, &corners)) => {
                Lie::OnEdge
            }
            _ if self.surrounds(corners[0]) => Lie::Inside,
            _ => Lie::Outside,
        }
    }

    /// The exact test. Where coordinates cannot be tested, the box has had the last word.
    pub(super) fn touches(&self, geometry: GeometryRef) -> bool {
        if !geometry.x().iter().zip(geometry.y()).all(|(&x, &y)| is_testable(x, y)) {
            return true;
        }
        let meets = |own: [Point; 2]| {
            self.edges_near(AABB::from_corners(own[0], own[1]))
                .any(|(edge, _)| !are_beside(edge, &own) && !are_beside(own, &edge))
        };
        // Once no edges meet, each strand of either lies wholly inside the other or wholly outside.
        any_simple(geometry, &mut |simple| {
            let is_around = |&anchor: &Point| {
                let crossed = strands(simple)
                    .map(|ring| ring.edges().filter(|&edge| is_crossed(edge, anchor)).count());
                crossed.sum::<usize>() % 2 == 1
            };
            strands(simple)
                .any(|strand| strand.edges().any(meets) || self.surrounds(strand.first()))
                || is_polygon(simple)
                    && !simple.is_empty()
                    && self
                        .index
                        .anchors
                        .locate_in_envelope(envelope(&simple.bbox()))
                        .any(is_around)
        })
    }
}

impl std::fmt::Debug for Mask {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Mask of {} edges", self.index.edges.size())
    }
}
