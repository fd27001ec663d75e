//! The Douglas-Peucker algorithm, on whole units such as pixels.

use std::ops::Sub;

pub(crate) trait Unit: Copy + Sub<Output = Self> {
    fn to_f32(self) -> f32;
}

impl Unit for i32 {
    fn to_f32(self) -> f32 {
        self as f32
    }
}

impl Unit for f64 {
    fn to_f32(self) -> f32 {
        self as f32
    }
}

#[derive(Default)]
pub(crate) struct Simplifier {
    /// The ends of the stretches that are still to be looked at, the nearest last.
    ends: Vec<usize>,
}

/// The position in `between` of the vertex that is farthest from the segment, and the square of its distance.
fn farthest<T: Unit>(from: [T; 2], between: &[[T; 2]], to: [T; 2]) -> (usize, f32) {
    let offset = |[x, y]: [T; 2]| [(x - from[0]).to_f32(), (y - from[1]).to_f32()];
    let [dx, dy] = offset(to);
    let scale = 1.0 / (dx * dx + dy * dy).max(1.0);
    let mut best = (0, 0.0);
    for (at, &vertex) in between.iter().enumerate() {
        let [x, y] = offset(vertex);
        let along = ((x * dx + y * dy) * scale).clamp(0.0, 1.0);
        let square = (x - along * dx).powi(2) + (y - along * dy).powi(2);
        if square > best.1 {
            best = (at, square);
        }
    }
    best
}

impl Simplifier {
    /// Removes vertices, so that the path moves by no more than `tolerance`. Its ends stay.
    pub(crate) fn run<T: Unit>(&mut self, path: &mut Vec<[T; 2]>, tolerance: f32) {
        /// The algorithm can take the square of a stretch's vertices, so longer ones are cut first.
        const LONGEST_STRETCH: usize = 256;
        if path.len() < 3 {
            return;
        }
        self.ends.extend((1..path.len()).rev().step_by(LONGEST_STRETCH));
        let (mut start, mut kept) = (0, 1);
        while let Some(&end) = self.ends.last() {
            let (at, square) = farthest(path[start], &path[start + 1..end], path[end]);
            if square > tolerance * tolerance {
                self.ends.push(start + 1 + at);
            } else {
                path[kept] = path[end];
                (start, kept) = (end, kept + 1);
                self.ends.pop();
            }
        }
        path.truncate(kept);
    }
}

#[test]
fn corners_and_spikes_stay_and_wobbles_go() {
    let mut path = vec![[0, 0], [5, 1], [10, 0], [20, 0], [10, 0], [10, 5], [9, 8], [10, 10]];
    Simplifier::default().run(&mut path, 1.0);
    assert_eq!(path, [[0, 0], [20, 0], [10, 0], [10, 10]]);
}
