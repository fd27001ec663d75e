//! Groups a record's rings into polygons. Shells wind clockwise, and a hole belongs to the smallest
//! shell that contains it, wherever it is listed.

use geo::coordinate_position::{CoordPos, coord_pos_relative_to_ring};
use geo::{Area, BoundingRect, LineString, Polygon, Rect};

/// Up to this many steps, a hole that has only one shell to go to is still checked to lie inside it.
const CHEAP: usize = 10_000_000;

struct Ring {
    outline: Polygon,
    bbox: Option<Rect>,
    /// Above zero if it winds counter-clockwise.
    area: f64,
}

impl Ring {
    fn box_holds(&self, other: &Ring) -> bool {
        self.bbox.zip(other.bbox).is_some_and(|(outer, inner)| {
            outer.min().x <= inner.min().x
                && outer.min().y <= inner.min().y
                && inner.max().x <= outer.max().x
                && inner.max().y <= outer.max().y
        })
    }

    /// A hole may touch its shell, so the first vertex that is off the boundary decides.
    fn holds(&self, other: &Ring) -> bool {
        let mut positions = other
            .outline
            .exterior()
            .coords()
            .take(32)
            .map(|&vertex| coord_pos_relative_to_ring(vertex, self.outline.exterior()));
        positions.find(|position| *position != CoordPos::OnBoundary) != Some(CoordPos::Outside)
    }
}

/// Each polygon's rings, shell first, by their positions in `rings`.
pub(super) fn group(rings: impl Iterator<Item = LineString>) -> Vec<Vec<usize>> {
    let measure = |mut line: LineString| {
        line.0.retain(|vertex| vertex.x.is_finite() && vertex.y.is_finite());
        let outline = Polygon::new(line, Vec::new());
        Ring { bbox: outline.bounding_rect(), area: outline.signed_area(), outline }
    };
    let rings: Vec<_> = rings.map(measure).collect();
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
        let goes_unchecked = |shell: usize| {
            around.len() == 1 && holes.len() * rings[shell].outline.exterior().0.len() > CHEAP
        };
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
