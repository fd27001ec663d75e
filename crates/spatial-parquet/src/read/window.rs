//! The spatial test, for ranges, boxes and geometries.

use geo::Intersects;
use geoschema::{Bbox, Columns, GeometryRef};

use super::rows::Rows;
use crate::{Error, Result};

#[derive(Debug, Clone)]
pub(super) struct Window {
    /// Two if it crosses the antimeridian.
    boxes: Vec<Bbox>,
    exact: bool,
}

impl Window {
    pub(super) fn new(bbox: Bbox, exact: bool) -> Result<Window> {
        if bbox.to_array().iter().any(|edge| edge.is_nan()) || bbox.ymin > bbox.ymax {
            return Err(Error::argument("a window needs four numbers, with ymin at most ymax"));
        }
        let boxes = match bbox.xmin <= bbox.xmax {
            true => vec![bbox],
            false => {
                vec![Bbox { xmax: f64::INFINITY, ..bbox }, Bbox { xmin: f64::NEG_INFINITY, ..bbox }]
            }
        };
        Ok(Window { boxes, exact })
    }

    /// Whether values from `min` to `max` along an axis (0 for x) can match. A NaN bound says nothing.
    #[inline]
    pub(super) fn admits(&self, axis: usize, min: f64, max: f64) -> bool {
        self.boxes.iter().any(|bbox| {
            let edges = bbox.to_array();
            !(max < edges[axis] || min > edges[axis + 2])
        })
    }

    /// The matching rows of `columns`.
    pub(super) fn matches(&self, columns: &Columns) -> Rows {
        let raw = columns.as_raw();
        let coordinate = |row: usize| raw.coord_offsets[raw.part_offsets[row] as usize] as usize;
        let mut rows = Rows::default();
        let mut start = 0;
        for row in 0..columns.len() {
            let end = coordinate(row + 1);
            let bbox = Bbox::of(&raw.x[start..end], &raw.y[start..end]);
            let hit = |window: &Bbox| {
                window.intersects(&bbox)
                    && (!self.exact
                        || columns
                            .get(row)
                            .is_some_and(|geometry| touches(geometry, &bbox, window)))
            };
            if self.boxes.iter().any(hit) {
                rows.push(row..row + 1);
            }
            start = end;
        }
        rows
    }
}

/// The exact test, for a geometry whose box touches the window. Where coordinates are not finite or
/// are too large to multiply, there is no shape to test, and the box has the last word.
fn touches(geometry: GeometryRef, bbox: &Bbox, window: &Bbox) -> bool {
    const TESTABLE: f64 = 1e150;
    let decides = |(&x, &y): (&f64, &f64)| {
        window.intersects(&Bbox::new(x, y, x, y)) || !(x.abs() < TESTABLE && y.abs() < TESTABLE)
    };
    if geometry.x().iter().zip(geometry.y()).any(decides) {
        return true;
    }
    // Cutting the window to the geometry's box makes it finite.
    let low = (window.xmin.max(bbox.xmin), window.ymin.max(bbox.ymin));
    let high = (window.xmax.min(bbox.xmax), window.ymax.min(bbox.ymax));
    geometry.to_geo().intersects(&geo::Rect::new(low, high))
}
