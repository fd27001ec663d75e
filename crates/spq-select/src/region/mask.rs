//! Any shape to which rows are compared, with its edges in a tree.

use std::sync::{Arc, OnceLock};

use geoschema::arrow::Crs;
use geoschema::geo_traits::GeometryTrait;
use geoschema::{Bbox, Columns, GeometryRef};
use rstar::primitives::{GeomWithData, Line, Rectangle};
use rstar::{AABB, Envelope, RTree, RTreeNode, RTreeObject, SelectionFunction};

use super::shapes::{
    Point, any_simple, are_beside, components, envelope, is_crossed, is_polygon, is_testable,
};
use super::sphere_mask::SphereMask;
use crate::{QueryError, Result};

/// Shapes of any types, which may overlap. A row matches if it shares a point with one of them. Their
/// edges run as the data's do, in the plane or on the sphere. Clones share one index.
#[derive(Clone)]
#[must_use]
pub struct Mask {
    index: Arc<Index>,
    pub(crate) crs: Crs,
    /// Whether it has edges that would mean something else in the plane.
    pub(crate) needs_sphere: bool,
}

/// An edge, with the number of its point, line or polygon.
type Edge = GeomWithData<Line<Point>, usize>;

struct Index {
    extent: Bbox,
    edges: RTree<Edge>,
    polygons: RTree<GeomWithData<Rectangle<Point>, usize>>,
    /// One vertex of each point, line and ring.
    anchors: RTree<Point>,
    shapes: Columns,
    /// The mask's index on the sphere, which is built when data with spherical edges first needs it.
    on_sphere: OnceLock<Option<Arc<SphereMask>>>,
}

/// Where a box lies with respect to a mask.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Placement {
    Outside,
    Inside,
    OnEdge,
}

/// Whether an edge shares a point with a box.
fn passes_through(edge: [Point; 2], bbox: &AABB<Point>) -> bool {
    let ([west, south], [east, north]) = (bbox.lower(), bbox.upper());
    bbox.intersects(&AABB::from_corners(edge[0], edge[1]))
        && !are_beside(edge, &[[west, south], [east, south], [east, north], [west, north]])
}

/// Selects the mask's edges that share a point with this one. The box of a long edge may hold many others.
struct Meeting([Point; 2]);

impl SelectionFunction<Edge> for Meeting {
    fn should_unpack_parent(&self, bbox: &AABB<Point>) -> bool {
        passes_through(self.0, bbox)
    }

    fn should_unpack_leaf(&self, edge: &Edge) -> bool {
        let ends = [edge.geom().from, edge.geom().to];
        edge.envelope().intersects(&AABB::from_corners(self.0[0], self.0[1]))
            && !are_beside(ends, &self.0)
            && !are_beside(self.0, &ends)
    }
}

/// Adds an anchor for each node that none of a polygon's `edges` passes through, since all the anchors of
/// such a node lie on one side of them.
fn representatives(nodes: &[RTreeNode<Point>], edges: &[[Point; 2]], found: &mut Vec<Point>) {
    for node in nodes {
        match node {
            RTreeNode::Leaf(anchor) => found.push(*anchor),
            RTreeNode::Parent(parent) => {
                let mut near = edges.to_vec();
                near.retain(|&edge| passes_through(edge, &parent.envelope()));
                let children = if near.is_empty() { 1 } else { parent.children().len() };
                representatives(&parent.children()[..children], &near, found);
            }
        }
    }
}

/// Looks inside a mask, at its shapes and its CRS.
pub fn mask_parts(mask: &Mask) -> (&Columns, &Crs) {
    (&mask.index.shapes, &mask.crs)
}

/// The mask with other shapes.
pub fn with_shapes(mask: &Mask, shapes: Columns) -> Result<Mask> {
    Ok(Mask { index: Mask::from_columns(shapes)?.index, ..mask.clone() })
}

impl Mask {
    /// From any geometry of `geo`, or of another crate that has the `geo-traits`.
    pub fn new(geometry: &impl GeometryTrait<T = f64>) -> Result<Mask> {
        let mut shapes = Columns::new();
        shapes.push_geometry(geometry).map_err(QueryError::new)?;
        Mask::from_columns(shapes)
    }

    /// From the WKB of each shape.
    pub fn from_wkb(shapes: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Result<Mask> {
        let mut columns = Columns::new();
        let pushed = shapes.into_iter().try_for_each(|wkb| columns.push_wkb(wkb.as_ref()));
        pushed.map_err(|error| QueryError::new(format!("the mask cannot be read: {error}")))?;
        Mask::from_columns(columns)
    }

    fn from_columns(shapes: Columns) -> Result<Mask> {
        if !shapes.x().iter().zip(shapes.y()).all(|(&x, &y)| is_testable(x, y)) {
            return Err(QueryError::new(
                "the mask has a coordinate that is NaN, infinite or beyond 1e150",
            ));
        }
        let (mut edges, mut polygons, mut anchors, mut number) =
            (Vec::new(), Vec::new(), Vec::new(), 0);
        let mut add = |simple: GeometryRef| {
            number += 1;
            for component in components(simple) {
                anchors.push(component.first());
                edges.extend(
                    component
                        .edges()
                        .map(|[from, to]| GeomWithData::new(Line::new(from, to), number)),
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
            shapes,
            on_sphere: OnceLock::new(),
        };
        Ok(Mask { index: index.into(), crs: Crs::Unknown, needs_sphere: false })
    }

    /// States its CRS, so that data in another is refused. Default: unknown, which fits any data.
    pub fn crs(self, crs: Crs) -> Mask {
        Mask { crs, ..self }
    }

    /// States that its edges are spherical, so that data with planar ones is refused.
    pub fn spherical(self, is_spherical: bool) -> Mask {
        let has_edges = self.index.edges.iter().any(|edge| edge.geom().from != edge.geom().to);
        Mask { needs_sphere: is_spherical && has_edges, ..self }
    }

    pub(super) fn on_sphere(&self) -> Result<Arc<SphereMask>> {
        let Index { shapes, on_sphere, .. } = &*self.index;
        on_sphere.get_or_init(|| SphereMask::new(shapes).map(Arc::new)).clone().ok_or_else(|| {
            QueryError::new("the data's edges are spherical, and the mask has a latitude beyond 90")
        })
    }

    fn edges_near(&self, envelope: AABB<Point>) -> impl Iterator<Item = ([Point; 2], usize)> {
        let near = self.index.edges.locate_in_envelope_intersecting(envelope);
        near.map(|edge| ([edge.geom().from, edge.geom().to], edge.data))
    }

    /// Whether a point, which must be on no edge, is inside one of the mask's polygons.
    fn surrounds(&self, point: Point) -> bool {
        let (mut around, mut east) = (Vec::new(), point[0]);
        for polygon in self.index.polygons.locate_in_envelope_intersecting(AABB::from_point(point))
        {
            around.push((polygon.data, false));
            east = east.max(polygon.geom().upper()[0]);
        }
        if around.is_empty() {
            return false;
        }
        // One ray serves all the polygons whose boxes hold the point.
        around.sort_unstable();
        for (edge, polygon) in self.edges_near(AABB::from_corners(point, [east, point[1]])) {
            if let Ok(at) = around.binary_search_by_key(&polygon, |&(own, _)| own) {
                around[at].1 ^= is_crossed(edge, point);
            }
        }
        around.iter().any(|&(_, is_inside)| is_inside)
    }

    /// Whether a polygon, whose edges meet none of the mask's, has one of the anchors inside it.
    fn has_anchor_in(&self, polygon: GeometryRef) -> bool {
        let anchors = &self.index.anchors;
        if anchors.locate_in_envelope(envelope(&polygon.bbox())).next().is_none() {
            return false;
        }
        let (mut edges, mut points) = (Vec::new(), Vec::new());
        components(polygon).for_each(|ring| edges.extend(ring.edges()));
        representatives(anchors.root().children(), &edges, &mut points);
        // With the points in the order of their heights, each edge visits only those level with it.
        points.sort_unstable_by(|a, b| a[1].total_cmp(&b[1]));
        let mut inside = vec![false; points.len()];
        for edge in edges {
            let [from, to] = edge.map(|end| points.partition_point(|point| point[1] < end[1]));
            for at in from.min(to)..from.max(to) {
                inside[at] ^= is_crossed(edge, points[at]);
            }
        }
        inside.contains(&true)
    }

    /// Where a box lies. A side that is NaN is unknown.
    pub(super) fn placement(&self, bbox: &Bbox) -> Placement {
        let extent = &self.index.extent;
        let (west, south) = (bbox.xmin.max(extent.xmin), bbox.ymin.max(extent.ymin));
        let (east, north) = (bbox.xmax.min(extent.xmax), bbox.ymax.min(extent.ymax));
        let (cut, corners) = (
            Bbox::new(west, south, east, north),
            [[west, south], [east, south], [east, north], [west, north]],
        );
        match () {
            _ if cut.is_empty() => Placement::Outside,
            _ if self.edges_near(envelope(&cut)).any(|(edge, _)| !are_beside(edge, &corners)) => {
                Placement::OnEdge
            }
            _ if self.surrounds(corners[0]) => Placement::Inside,
            _ => Placement::Outside,
        }
    }

    /// The exact test. A geometry whose coordinates cannot be tested passes, since its box did.
    pub(super) fn touches(&self, geometry: GeometryRef) -> bool {
        if !geometry.x().iter().zip(geometry.y()).all(|(&x, &y)| is_testable(x, y)) {
            return true;
        }
        let meets = |own: [Point; 2]| {
            self.index.edges.locate_with_selection_function(Meeting(own)).next().is_some()
        };
        // Once no edges meet, each component of either lies wholly inside the other or wholly outside.
        any_simple(geometry, &mut |simple| {
            components(simple)
                .any(|component| component.edges().any(meets) || self.surrounds(component.first()))
                || is_polygon(simple) && !simple.is_empty() && self.has_anchor_in(simple)
        })
    }
}

impl std::fmt::Debug for Mask {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Mask of {} edges", self.index.edges.size())
    }
}
