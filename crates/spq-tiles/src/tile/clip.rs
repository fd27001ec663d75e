//! Cuts lines and rings to a box, one side at a time.

use geoschema::Bbox;

type Point = [f64; 2];

/// The half of the plane on one side of a vertical or horizontal line.
#[derive(Clone, Copy)]
pub(super) struct Side {
    axis: usize,
    limit: f64,
    /// 1 if what is kept lies above the limit, and -1 if below.
    sign: f64,
}

/// The sides of `window` that a shape with this box reaches beyond.
pub(super) fn crossed_sides(window: Bbox, bbox: Bbox) -> impl Iterator<Item = Side> + Clone {
    let (limits, edges) = (window.to_array(), bbox.to_array());
    let side = move |at: usize| Side {
        axis: at % 2,
        limit: limits[at],
        sign: if at < 2 { 1.0 } else { -1.0 },
    };
    (0..4).filter(move |&at| (edges[at] - limits[at]) * side(at).sign < 0.0).map(side)
}

impl Side {
    #[inline]
    pub(super) fn holds(self, point: Point) -> bool {
        (point[self.axis] - self.limit) * self.sign >= 0.0
    }

    /// Where the line from `inside` to `outside` leaves. Taking them in this order gives neighbours the same point.
    fn crossing(self, inside: Point, outside: Point) -> Point {
        let (axis, other) = (self.axis, 1 - self.axis);
        let share = (self.limit - inside[axis]) / (outside[axis] - inside[axis]);
        let mut point = [self.limit; 2];
        point[other] = inside[other] + (outside[other] - inside[other]) * share;
        point
    }

    /// Adds what is inside of a path to `out`, and calls `left` each time that the path leaves.
    #[inline]
    pub(super) fn cut(
        self,
        path: impl Iterator<Item = Point>,
        out: &mut Vec<Point>,
        mut left: impl FnMut(usize),
    ) {
        let mut last: Option<(Point, bool)> = None;
        for point in path {
            let is_inside = self.holds(point);
            match last {
                Some((before, false)) if is_inside => out.push(self.crossing(point, before)),
                Some((before, true)) if !is_inside => {
                    out.push(self.crossing(before, point));
                    left(out.len());
                }
                _ => {}
            }
            if is_inside {
                out.push(point);
            }
            last = Some((point, is_inside));
        }
    }
}
