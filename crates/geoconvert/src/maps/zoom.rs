//! Chooses a pyramid's deepest zoom from the data, and foresees how many tiles a zoom has.

use sfc::{Curve, Key};
use spq_tiles::{Shapes, TILE_PIXELS};

/// The deepest zoom that is chosen unasked. A tile's unit is then 15 cm.
const MAX_CHOSEN_ZOOM: f64 = 16.0;
/// Data with no two different vertices gets this zoom, and so does data that is too little to tell.
const USUAL_ZOOM: u8 = 14;
/// The spacing of points is judged by this many of them.
const SAMPLED_POINTS: usize = 1 << 16;
/// Each chosen zoom has at most about this many tiles.
const MAX_CHOSEN_TILES: f64 = 1e6;

/// What has been seen of the shapes.
#[derive(Default)]
pub(super) struct Spacing {
    /// The number of edges that have a length, and the sum of their lengths' logarithms to the base 2.
    edges: f64,
    logarithms: f64,
    /// Every `2^halvings`-th lone point.
    sample: Vec<[f64; 2]>,
    halvings: u32,
    points: u64,
    /// The length of all lines and rings, and the area of all polygons' boxes, where the world is 1 by 1.
    length: f64,
    area: f64,
}

/// A cheap logarithm, which is too small by less than 0.09.
fn log2(value: f64) -> f64 {
    value.to_bits() as f64 / (1u64 << 52) as f64 - 1023.0
}

fn distance([a, b]: &[[f64; 2]; 2]) -> f64 {
    (a[0] - b[0]).abs().max((a[1] - b[1]).abs())
}

/// The number of a path's edges that have a length, the sum of their logarithms, and their length in all.
fn measure(path: &[[f64; 2]]) -> [f64; 3] {
    let lengths = path.array_windows().map(distance).filter(|&length| length > 0.0);
    lengths
        .fold([0.0; 3], |[edges, sum, all], length| [edges + 1.0, sum + log2(length), all + length])
}

impl Spacing {
    pub(super) fn see(&mut self, shapes: &Shapes) {
        self.area += shapes.polygon_box_area();
        for path in shapes.paths() {
            let &[point] = path else {
                let [edges, logarithms, length] = measure(path);
                self.edges += edges;
                self.logarithms += logarithms;
                self.length += length;
                continue;
            };
            self.sample.extend(self.points.is_multiple_of(1 << self.halvings).then_some(point));
            self.points += 1;
            if self.sample.len() == 2 * SAMPLED_POINTS {
                self.sample = self.sample.iter().copied().step_by(2).collect();
                self.halvings += 1;
            }
        }
    }

    /// About the most tiles that lines and polygons give a zoom. Points give no more tiles than there are of them.
    pub(super) fn tiles_at(&self, zoom: u8) -> f64 {
        let across = f64::from(zoom).exp2();
        (self.length * across + self.area * across * across).min(across * across)
    }

    /// The zoom at which neighbouring vertices lie about two pixels apart.
    pub(super) fn deepest_zoom(&mut self) -> u8 {
        self.sample.sort_by_cached_key(|&[x, y]| Key::new(&[x, y], Curve::Hilbert));
        let [gaps, logarithms, _] = measure(&self.sample);
        // Each halving of points that fill a plane makes their gaps 1.4 times as long.
        let weight = f64::from(self.halvings).exp2();
        let count = self.edges + gaps * weight;
        let mean = (self.logarithms
            + (logarithms - gaps * f64::from(self.halvings) / 2.0) * weight)
            / count;
        let zoom = (1.0 - mean - TILE_PIXELS.log2()).round().clamp(0.0, MAX_CHOSEN_ZOOM) as u8;
        let zoom = if count < 1000.0 { zoom.max(USUAL_ZOOM) } else { zoom };
        // Small data may go deep for its accuracy, but not at the price of many tiles.
        let most = MAX_CHOSEN_TILES.min(count.max(1000.0));
        (0..=zoom).rev().find(|&zoom| self.tiles_at(zoom) <= most).unwrap_or(0)
    }
}
