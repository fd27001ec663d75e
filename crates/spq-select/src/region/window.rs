//! A box to which rows are compared.

use arrow_buffer::BooleanBuffer;
use geo::Intersects;
use geoschema::{Bbox, Columns, GeometryRef};

use super::shapes::is_testable;
use super::sphere;
use crate::{QueryError, Result};

#[derive(Debug, Clone)]
pub(super) struct Window {
    given: Bbox,
    /// The window as plain boxes, of which there are several if it crosses the antimeridian.
    boxes: Vec<Bbox>,
    exact: bool,
}

impl Window {
    pub(super) fn new(bbox: Bbox, exact: bool) -> Result<Window> {
        if bbox.to_array().iter().any(|edge| edge.is_nan()) || bbox.ymin > bbox.ymax {
            return Err(QueryError::new("a window needs four numbers, with ymin at most ymax"));
        }
        let boxes = match bbox.xmin <= bbox.xmax {
            true => vec![bbox],
            false => {
                vec![Bbox { xmax: f64::INFINITY, ..bbox }, Bbox { xmin: f64::NEG_INFINITY, ..bbox }]
            }
        };
        Ok(Window { given: bbox, boxes, exact })
    }

    /// The same places, with longitudes from -180 to 180.
    pub(super) fn on_sphere(&self) -> Window {
        let finite = |x: f64| if x.is_finite() { x } else { 180f64.copysign(x) };
        let [xmin, xmax] = match [self.given.xmin, self.given.xmax].map(finite) {
            [west, east] if east - west >= 360.0 => [-180.0, 180.0],
            both => both.map(sphere::longitude),
        };
        Window {
            boxes: sphere::with_aliases(sphere::split(Bbox { xmin, xmax, ..self.given })),
            ..*self
        }
    }

    /// The exact test [on the sphere](Self::on_sphere), if it is wanted.
    pub(super) fn touches_on_sphere(&self, geometry: GeometryRef) -> bool {
        !self.exact || sphere::touches(geometry, &self.boxes)
    }

    /// Whether anything in a box can match. A side that is NaN is unknown.
    #[inline]
    pub(super) fn admits(&self, bbox: &Bbox) -> bool {
        self.boxes.iter().any(|own| {
            !(bbox.xmax < own.xmin
                || bbox.xmin > own.xmax
                || bbox.ymax < own.ymin
                || bbox.ymin > own.ymax)
        })
    }

    /// Whether everything in a box matches.
    pub(super) fn covers(&self, bbox: &Bbox) -> bool {
        self.boxes.iter().any(|own| {
            own.xmin <= bbox.xmin
                && bbox.xmax <= own.xmax
                && own.ymin <= bbox.ymin
                && bbox.ymax <= own.ymax
        })
    }

    /// Which of some points match.
    pub(super) fn holds_points(&self, x: &[f64], y: &[f64]) -> BooleanBuffer {
        let in_box = |own: &Bbox| {
            let word = |(x, y): (&[f64], &[f64])| {
                let mut flags = [0u8; 64];
                for ((flag, &x), &y) in flags.iter_mut().zip(x).zip(y) {
                    *flag = u8::from(
                        (x >= own.xmin) & (x <= own.xmax) & (y >= own.ymin) & (y <= own.ymax),
                    );
                }
                // The product gathers eight flags into its top byte.
                let bits = |eight: &[u8; 8]| {
                    (u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
                };
                u64::from_ne_bytes(std::array::from_fn(|byte| bits(&flags.as_chunks().0[byte])))
            };
            BooleanBuffer::new(x.chunks(64).zip(y.chunks(64)).map(word).collect(), 0, x.len())
        };
        self.boxes[1..].iter().fold(in_box(&self.boxes[0]), |any, own| &any | &in_box(own))
    }

    /// Whether a row, whose coordinates are given, matches. Its box touches a window if it has some on the
    /// near side of each edge, and the first one mostly answers for three of the edges.
    #[inline]
    pub(super) fn matches(&self, columns: &Columns, row: usize, x: &[f64], y: &[f64]) -> bool {
        self.boxes.iter().any(|window| {
            any(x, |x| x >= window.xmin)
                && any(x, |x| x <= window.xmax)
                && any(y, |y| y >= window.ymin)
                && any(y, |y| y <= window.ymax)
                && (!self.exact
                    || columns
                        .get(row)
                        .is_some_and(|geometry| touches(geometry, &Bbox::of(x, y), window)))
        })
    }
}

#[inline(always)]
fn any(values: &[f64], test: impl Fn(f64) -> bool) -> bool {
    let (groups, rest) = values.as_chunks::<16>();
    values.first().is_some_and(|&first| test(first))
        || groups.iter().any(|group| group.iter().fold(false, |any, &value| any | test(value)))
        || rest.iter().any(|&value| test(value))
}

/// The exact test, for a geometry whose box touches the window. Where coordinates are not finite or
/// are too large to multiply, there is no shape to test, and the box has the last word.
fn touches(geometry: GeometryRef, bbox: &Bbox, window: &Bbox) -> bool {
    let decides =
        |(&x, &y): (&f64, &f64)| window.intersects(&Bbox::new(x, y, x, y)) || !is_testable(x, y);
    if geometry.x().iter().zip(geometry.y()).any(decides) {
        return true;
    }
    // Cutting the window to the geometry's box makes it finite.
    let low = (window.xmin.max(bbox.xmin), window.ymin.max(bbox.ymin));
    let high = (window.xmax.min(bbox.xmax), window.ymax.min(bbox.ymax));
    geometry.to_geo().intersects(&geo::Rect::new(low, high))
}
