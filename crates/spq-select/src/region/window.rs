//! A box to which rows are compared.

use geo::Intersects;
use geoschema::{Bbox, Columns, GeometryRef};

use super::shapes::is_testable;
use crate::{QueryError, Result};

#[derive(Debug, Clone)]
pub(super) struct Window {
    /// Two if it crosses the antimeridian.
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
        Ok(Window { boxes, exact })
    }

    /// Whether anything in a box can match. A NaN edge says nothing.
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

    /// Whether a row, whose box is given, matches.
    #[inline]
    pub(super) fn matches(&self, columns: &Columns, row: usize, bbox: &Bbox) -> bool {
        self.boxes.iter().any(|window| {
            window.intersects(bbox)
                && (!self.exact
                    || columns.get(row).is_some_and(|geometry| touches(geometry, bbox, window)))
        })
    }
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
