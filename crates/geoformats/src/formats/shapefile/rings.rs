//! Groups a record's rings into polygons. Shells wind clockwise, and a hole belongs to the smallest
//! shell that contains it, wherever it is listed.

use std::cell::OnceCell;

use geo::coordinate_position::{CoordPos, coord_pos_relative_to_ring};
use geo::{Coord, LineString};
use geoschema::Bbox;

/// Up to this many steps, a hole that has only one shell to go to is still checked to lie inside it.
const CHEAP: usize = 10_000_000;

struct Ring<'a> {
    xy: &'a [[u8; 16]],
    /// Most rings never need one.
    outline: OnceCell<LineString>,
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
            let own = vertex - first;
            bbox = bbox.union(&Bbox::new(vertex.x, vertex.y, vertex.x, vertex.y));
            (area, last) = (area + (last.x * own.y - last.y * own.x), own);
        }
        Ring { xy, outline: OnceCell::new(), bbox, area }
    }

    fn box_holds(&self, other: &Ring) -> bool {
        !other.bbox.is_empty() && self.bbox.union(&other.bbox) == self.bbox
    }

    /// A hole may touch its shell, so the first vertex that is off the boundary decides.
    fn holds(&self, other: &Ring) -> bool {
        let outline = self.outline.get_or_init(|| {
            let mut outline = LineString::new(Vec::with_capacity(self.xy.len() + 1));
            outline.0.extend(finite_vertices(self.xy));
            outline.close();
            outline
        });
        let mut positions = finite_vertices(other.xy)
            .take(32)
            .map(|vertex| coord_pos_relative_to_ring(vertex, outline));
        positions.find(|position| *position != CoordPos::OnBoundary) != Some(CoordPos::Outside)
    }
}

/// Each polygon's rings, shell first, by their positions in `rings`.
pub(super) fn group<'a>(rings: impl Iterator<Item = &'a [[u8; 16]]>) -> Vec<Vec<usize>> {
    let rings: Vec<_> = rings.map(Ring::new).collect();
    let (mut holes, mut shells): (Vec<_>, Vec<_>) =
        (0..rings.len()).partition(|&index| rings[index].area > 0.0);
    let mut polygons: Vec<Vec<usize>> = vec![Vec::new(); rings.len()];
    let size = |index: &usize| rings[*index].area.abs();
    shells.sort_by(|a, b| size(a).total_cmp(&size(b)));
    // Largest first, so that in a record wound the wrong way round the shells are found before their holes.
    holes.sort_by(|a, b| size(b).total_cmp(&size(a)));
    for &hole in &holes {
        let around: Vec<_> =
            shells.iter().copied().filter(|&shell| rings[shell].box_holds(&rings[hole])).collect();
        let goes_unchecked =
            |shell: usize| around.len() == 1 && holes.len() * rings[shell].xy.len() > CHEAP;
        match around
            .iter()
            .find(|&&shell| goes_unchecked(shell) || rings[shell].holds(&rings[hole]))
        {
            Some(&shell) => polygons[shell].push(hole),
            None => shells.insert(shells.partition_point(|shell| size(shell) < size(&hole)), hole),
        }
    }
    shells.sort_unstable();
    let with_shell = |shell: usize| {
        polygons[shell].sort_unstable();
        [&[shell], &polygons[shell][..]].concat()
    };
    shells.into_iter().map(with_shell).collect()
}
