//! Groups a record's rings into polygons. Shells wind clockwise, and a hole belongs to the smallest
//! shell that contains it, wherever it is listed. Some writers wind a whole polygon the other way round.

use std::cell::{Cell, LazyCell, OnceCell};

use geo::coordinate_position::{CoordPos, coord_pos_relative_to_ring};
use geo::indexed::IntervalTreeMultiPolygon;
use geo::{Contains, Coord, Intersects, LineString, Polygon};
use geoschema::Bbox;
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

/// A hole with only one possible shell is still checked to lie inside it, as long as the number of holes
/// times the shell's vertices is at most this.
const CHEAP: usize = 10_000_000;
/// Indexing a ring's edges costs about as much as this many point tests without an index.
const TESTS_BEFORE_INDEX: usize = 64;

struct Ring<'a> {
    xy: &'a [[u8; 16]],
    /// The outline and its index are built on first use, since most rings never need them.
    outline: OnceCell<LineString>,
    edges: OnceCell<IntervalTreeMultiPolygon<f64>>,
    tests: Cell<usize>,
    bbox: Bbox,
    /// Twice its area, above zero if it winds counter-clockwise.
    area: f64,
}

fn finite_vertices(xy: &[[u8; 16]]) -> impl Iterator<Item = Coord> {
    let vertex =
        |xy: &[u8; 16]| Coord::from([0, 1].map(|axis| f64::from_le_bytes(xy.as_chunks().0[axis])));
    xy.iter().map(vertex).filter(|vertex| vertex.x.is_finite() && vertex.y.is_finite())
}

impl<'a> Ring<'a> {
    fn new(xy: &'a [[u8; 16]]) -> Ring<'a> {
        let first = finite_vertices(xy).next().unwrap_or_default();
        let (mut bbox, mut area, mut last) = (Bbox::EMPTY, 0.0, Coord::zero());
        for vertex in finite_vertices(xy) {
            let offset = vertex - first;
            bbox = bbox.union(&Bbox::new(vertex.x, vertex.y, vertex.x, vertex.y));
            (area, last) = (area + (last.x * offset.y - last.y * offset.x), offset);
        }
        let (outline, edges, tests) = Default::default();
        Ring { xy, outline, edges, tests, bbox, area }
    }

    fn is_clockwise(&self) -> bool {
        self.area <= 0.0 || self.area.is_nan()
    }

    fn corners(&self) -> [[f64; 2]; 2] {
        [[self.bbox.xmin, self.bbox.ymin], [self.bbox.xmax, self.bbox.ymax]]
    }

    fn position(&self, vertex: Coord) -> CoordPos {
        let outline = self.outline.get_or_init(|| {
            let mut outline = LineString::new(Vec::with_capacity(self.xy.len() + 1));
            outline.0.extend(finite_vertices(self.xy));
            outline.close();
            outline
        });
        if self.tests.replace(self.tests.get() + 1) < TESTS_BEFORE_INDEX {
            return coord_pos_relative_to_ring(vertex, outline);
        }
        let index =
            || IntervalTreeMultiPolygon::new(&Polygon::new(outline.clone(), Vec::new()).into());
        match self.edges.get_or_init(index) {
            edges if edges.contains(&vertex) => CoordPos::Inside,
            edges if edges.intersects(&vertex) => CoordPos::OnBoundary,
            _ => CoordPos::Outside,
        }
    }

    /// A hole may touch its shell, so the first vertex that is off the boundary decides.
    fn holds(&self, other: &Ring) -> bool {
        let mut positions = finite_vertices(other.xy).take(32).map(|vertex| self.position(vertex));
        positions.find(|position| *position != CoordPos::OnBoundary) != Some(CoordPos::Outside)
    }
}

/// Each polygon's rings, shell first, by their positions in `rings`.
pub(super) fn group<'a>(rings: impl Iterator<Item = &'a [[u8; 16]]>) -> Vec<Vec<usize>> {
    let rings: Vec<_> = rings.map(Ring::new).collect();
    let holes = rings.iter().filter(|ring| !ring.is_clockwise()).count();
    let boxes = LazyCell::new(|| {
        let placed = rings.iter().enumerate().filter(|(_, ring)| !ring.bbox.is_empty());
        let entry = |(index, ring): (usize, &Ring)| {
            let [lower, upper] = ring.corners();
            GeomWithData::new(Rectangle::from_corners(lower, upper), index)
        };
        RTree::bulk_load(placed.map(entry).collect())
    });
    // The largest ring comes first, so that the rings around a ring are classified before it is.
    let mut order: Vec<_> = (0..rings.len()).collect();
    let larger =
        |a: &Ring, b: &Ring| b.area.abs().total_cmp(&a.area.abs()).then(a.area.total_cmp(&b.area));
    order.sort_by(|&a, &b| larger(&rings[a], &rings[b]));
    // The shell of each ring so far. A shell is its own.
    let mut shells: Vec<Option<usize>> = vec![None; rings.len()];
    let mut has_reversed_shell = false;
    for index in order {
        let ring = &rings[index];
        let mut around = Vec::new();
        if (has_reversed_shell || !ring.is_clockwise()) && !ring.bbox.is_empty() {
            let [lower, upper] = ring.corners();
            let meeting = boxes.locate_in_envelope_intersecting(AABB::from_point(lower));
            around.extend(meeting.map(|entry| entry.data).filter(|&other| {
                let [_, [xmax, ymax]] = rings[other].corners();
                let counts =
                    shells[other].is_some_and(|shell| shell == other || has_reversed_shell);
                counts && xmax >= upper[0] && ymax >= upper[1]
            }));
            around.sort_by(|&a, &b| larger(&rings[b], &rings[a]).then(a.cmp(&b)));
        }
        let goes_unchecked = |other: &Ring| {
            around.len() == 1 && !has_reversed_shell && holes * other.xy.len() > CHEAP
        };
        let parent =
            around.iter().find(|&&other| goes_unchecked(&rings[other]) || rings[other].holds(ring));
        let is_hole = |&&parent: &&usize| match shells[parent] == Some(parent) {
            true => !(rings[parent].is_clockwise() && ring.is_clockwise()),
            // A ring that winds against the hole around it is an island.
            false => rings[parent].is_clockwise() == ring.is_clockwise(),
        };
        let shell = parent.filter(is_hole).and_then(|&parent| shells[parent]);
        has_reversed_shell |= shell.is_none() && !ring.is_clockwise();
        shells[index] = shell.or(Some(index));
    }
    let mut polygons: Vec<_> = (0..rings.len())
        .map(|index| if shells[index] == Some(index) { vec![index] } else { Vec::new() })
        .collect();
    for (index, shell) in shells.into_iter().flatten().enumerate() {
        if shell != index {
            polygons[shell].push(index);
        }
    }
    polygons.retain(|rings| !rings.is_empty());
    polygons
}

#[cfg(test)]
mod tests {
    fn square(x: f64, y: f64, half: f64, is_clockwise: bool) -> Vec<[u8; 16]> {
        let turn = if is_clockwise { -half } else { half };
        let corners = [[-half, -half], [turn, -turn], [half, half], [-turn, turn], [-half, -half]];
        let vertex = |[dx, dy]: [f64; 2]| {
            [x + dx, y + dy].map(f64::to_le_bytes).concat().try_into().unwrap()
        };
        corners.map(vertex).into()
    }

    fn group(rings: &[Vec<[u8; 16]>]) -> Vec<Vec<usize>> {
        super::group(rings.iter().map(Vec::as_slice))
    }

    #[test]
    fn each_polygon_may_be_wound_either_way() {
        let lake_with_island = |x, is_clockwise: bool| {
            [(3.0, false), (4.0, true), (1.0, false), (2.0, true)]
                .map(|(half, is_shell)| square(x, 0.0, half, is_shell == is_clockwise))
        };
        for [first, second] in [[true, true], [false, false], [true, false]] {
            let rings = [lake_with_island(0.0, first), lake_with_island(10.0, second)].concat();
            assert_eq!(group(&rings), [[1, 0], [3, 2], [5, 4], [7, 6]]);
        }
    }

    #[test]
    fn many_holes_find_their_shells() {
        let count = 10_000;
        let cell = |n: usize, half, is_shell| {
            square((n % 100 * 5) as f64, (n / 100 * 5) as f64, half, is_shell)
        };
        let holes = (0..count).map(|n| cell(n, 1.0, false));
        let rings: Vec<_> = holes.clone().chain((0..count).map(|n| cell(n, 2.0, true))).collect();
        assert!(group(&rings).into_iter().eq((0..count).map(|n| vec![count + n, n])));

        let two_around = [900.0, 800.0].map(|half| square(0.0, 0.0, half, true));
        let rings: Vec<_> = two_around.into_iter().chain(holes).collect();
        assert_eq!(group(&rings), [vec![0], (1..count + 2).collect()]);
    }
}
