//! Draws geometry in black and white, to compare two pictures. It shares no code with the generaliser.

use geoschema::{GeometryRef, Kind};

use super::views::{HEIGHT, View, WIDTH};

/// Pixels agree if they are no farther apart than this along each axis.
const TOLERANCE: usize = 2;

pub(super) struct Picture {
    view: View,
    pixels: Vec<bool>,
}

impl Picture {
    pub(super) fn new(view: View) -> Picture {
        Picture { view, pixels: vec![false; WIDTH * HEIGHT] }
    }

    fn path(&self, part: GeometryRef) -> Vec<[f64; 2]> {
        let View { window, resolution } = self.view;
        let to_pixels =
            |(x, y): (&f64, &f64)| [(x - window.xmin) / resolution, (y - window.ymin) / resolution];
        part.x().iter().zip(part.y()).map(to_pixels).collect()
    }

    fn dot(&mut self, [x, y]: [f64; 2]) {
        if (0.0..WIDTH as f64).contains(&x) && (0.0..HEIGHT as f64).contains(&y) {
            self.pixels[y as usize * WIDTH + x as usize] = true;
        }
    }

    fn segment(&mut self, [a, b]: [[f64; 2]; 2]) {
        // The stretch of the segment that is in the picture, from 0 to 1.
        let (mut from, mut to) = (0.0f64, 1.0f64);
        for (axis, side) in [WIDTH as f64, HEIGHT as f64].into_iter().enumerate() {
            let [near, far] = [-1.0, side + 1.0].map(|edge| (edge - a[axis]) / (b[axis] - a[axis]));
            (from, to) = (from.max(near.min(far)), to.min(near.max(far)));
        }
        let steps = ((to - from) * (b[0] - a[0]).abs().max((b[1] - a[1]).abs())).ceil().max(1.0);
        for step in (0..=steps as usize).filter(|_| from <= to) {
            let along = from + (to - from) * step as f64 / steps;
            self.dot([0, 1].map(|axis| a[axis] + (b[axis] - a[axis]) * along));
        }
    }

    fn fill(&mut self, rings: &[Vec<[f64; 2]>]) {
        let mut crossings = Vec::new();
        for &[a, b] in rings.iter().flat_map(|ring| ring.array_windows()) {
            let [low, high] =
                [a[1].min(b[1]), a[1].max(b[1])].map(|y| ((y - 0.5).ceil() as usize).min(HEIGHT));
            let x_at =
                |row: usize| a[0] + (b[0] - a[0]) * (row as f64 + 0.5 - a[1]) / (b[1] - a[1]);
            crossings.extend((low..high).map(|row| (row, (x_at(row).round() as usize).min(WIDTH))));
        }
        crossings.sort_unstable();
        for &[(row, start), (_, end)] in crossings.as_chunks().0 {
            self.pixels[row * WIDTH..][start.min(end)..end].fill(true);
        }
    }

    /// Draws points, lines, and polygons with their outlines.
    pub(super) fn draw(&mut self, shape: GeometryRef) {
        match shape.geometry_type().kind {
            Kind::Point | Kind::LineString => {
                let path = self.path(shape);
                path.iter().for_each(|&point| self.dot(point));
                path.array_windows().for_each(|&ends| self.segment(ends));
            }
            kind => {
                if kind == Kind::Polygon {
                    self.fill(&Vec::from_iter(shape.members().map(|ring| self.path(ring))));
                }
                shape.members().for_each(|member| self.draw(member));
            }
        }
    }

    /// How many of its drawn pixels lie near one of the other's, and how many there are. The picture's margin is left out.
    pub(super) fn agreement(&self, other: &Picture) -> [usize; 2] {
        let inner = |side: usize| TOLERANCE..side - TOLERANCE;
        let all = inner(HEIGHT).flat_map(|y| inner(WIDTH).map(move |x| (x, y)));
        let is_near = |x: usize, y: usize| {
            (y - TOLERANCE..=y + TOLERANCE).any(|row| {
                other.pixels[row * WIDTH..][x - TOLERANCE..=x + TOLERANCE].contains(&true)
            })
        };
        let drawn = all.filter(|&(x, y)| self.pixels[y * WIDTH + x]);
        drawn.fold([0, 0], |[near, all], (x, y)| [near + usize::from(is_near(x, y)), all + 1])
    }
}
