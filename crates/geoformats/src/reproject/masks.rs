//! Transforms masks and windows. A straight edge becomes a curve, so edges are densified.

use geoschema::{Bbox, Columns};
use spq_select::{Mask, mask_parts, with_shapes};

use super::transformer::{METRES_IN_A_DEGREE, Point, Transformer};
use crate::{Error, Result};

/// How far a densified edge may lie from the true curve, in metres or feet.
const TOLERANCE: f64 = 0.005;
/// An edge is halved at most this often.
const MAX_DEPTH: u32 = 30;
/// Where one shift between datums gives way to another, the curve has a step of up to this many tolerances.
const LARGEST_STEP: f64 = 5000.0;
const MAX_VERTICES: usize = 20_000_000;

fn distance(a: Point, b: Point) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

fn between(a: Point, b: Point, share: f64) -> Point {
    [a[0] + (b[0] - a[0]) * share, a[1] + (b[1] - a[1]) * share]
}

fn unit(is_degrees: bool) -> f64 {
    if is_degrees { TOLERANCE / METRES_IN_A_DEGREE } else { TOLERANCE }
}

/// A point before and after its transformation.
type Pair = (Point, Point);

impl Transformer {
    fn pair(&self, point: Point) -> Result<Pair> {
        let moved = self.apply(point, true).map_err(|cause| {
            Error::argument(format!("the mask or window's point {}", self.failure(point, cause)))
        });
        Ok((point, moved?.0))
    }

    /// Adds the transformed edge's vertices after its start.
    fn densify(&self, start: Pair, end: Pair, depth: u32, vertices: &mut Vec<Point>) -> Result<()> {
        let tolerance = unit(self.is_to_degrees);
        let (middle, quarter) =
            (self.pair(between(start.0, end.0, 0.5))?, self.pair(between(start.0, end.0, 0.25))?);
        // The middle alone would miss a curve shaped like an S.
        let strays = |(_, moved): Pair, share: f64| {
            distance(moved, between(start.1, end.1, share)) > tolerance
        };
        let is_curved = strays(middle, 0.5) || strays(quarter, 0.25);
        if is_curved && depth < MAX_DEPTH && vertices.len() < MAX_VERTICES {
            self.densify(start, middle, depth + 1, vertices)?;
            return self.densify(middle, end, depth + 1, vertices);
        }
        if is_curved && (depth < MAX_DEPTH || distance(start.1, end.1) > LARGEST_STEP * tolerance) {
            let cause = "the edge there is torn apart, as at the antimeridian, at a pole or far outside the projection";
            return Err(Error::argument(format!(
                "the mask or window's point {}",
                self.failure(start.0, cause)
            )));
        }
        vertices.push(end.1);
        Ok(())
    }

    fn shapes(&self, shapes: &Columns) -> Result<Columns> {
        let mut raw = shapes.as_raw().clone();
        let (mut vertices, mut offsets) = (Vec::new(), vec![0]);
        for &[start, end] in raw.coord_offsets.array_windows() {
            let mut last = None;
            for vertex in start as usize..end as usize {
                let pair = self.pair([raw.x[vertex], raw.y[vertex]])?;
                match last.replace(pair) {
                    Some(last) => self.densify(last, pair, 0, &mut vertices)?,
                    None => vertices.push(pair.1),
                }
            }
            offsets.push(vertices.len() as u32);
        }
        (raw.x, raw.y) = vertices.iter().map(|&[x, y]| (x, y)).unzip();
        for axis in [&mut raw.z, &mut raw.m].into_iter().filter(|axis| !axis.is_empty()) {
            *axis = vec![0.0; vertices.len()];
        }
        raw.coord_offsets = offsets;
        Ok(Columns::from_raw(raw)?)
    }

    /// The mask in the target CRS, with its edges within 5 mm of where they ran.
    pub fn mask(&self, mask: &Mask) -> Result<Mask> {
        Ok(with_shapes(mask, self.shapes(mask_parts(mask).0)?)?.crs(self.to.clone()))
    }

    /// A box in the source CRS that surely holds a box of the target's, if one can be found.
    fn around(&self, extent: Bbox) -> Option<Bbox> {
        let back = Transformer::new(&self.to, &self.from).ok()?;
        let inner = back.shapes(&rectangles(&[extent]).ok()?).ok()?.bbox();
        let margin = (inner.xmax - inner.xmin).max(inner.ymax - inner.ymin) / 100.0
            + LARGEST_STEP * unit(self.is_from_degrees);
        Some(Bbox::new(
            inner.xmin - margin,
            inner.ymin - margin,
            inner.xmax + margin,
            inner.ymax + margin,
        ))
    }

    /// A window as a mask in the target CRS. It is first cut down to the data's `extent`, since the rest of a large
    /// window may lie beyond what the target can express.
    pub fn window(&self, window: Bbox, extent: Option<Bbox>) -> Result<Mask> {
        let mut boxes = match window.xmin > window.xmax {
            true => vec![Bbox { xmax: 180.0, ..window }, Bbox { xmin: -180.0, ..window }],
            false => vec![window],
        };
        if let Some(around) = extent.and_then(|extent| self.around(extent)) {
            for part in &mut boxes {
                *part = Bbox::new(
                    part.xmin.max(around.xmin),
                    part.ymin.max(around.ymin),
                    part.xmax.min(around.xmax),
                    part.ymax.min(around.ymax),
                );
            }
            boxes.retain(|part| part.xmin <= part.xmax && part.ymin <= part.ymax);
        }
        self.mask(&with_shapes(&Mask::from_wkb([&[0u8; 0]; 0])?, rectangles(&boxes)?)?)
    }
}

fn rectangles(boxes: &[Bbox]) -> Result<Columns> {
    let mut shapes = Columns::new();
    for bbox in boxes {
        shapes.push_geometry(
            &geo_types::Rect::new((bbox.xmin, bbox.ymin), (bbox.xmax, bbox.ymax)).to_polygon(),
        )?;
    }
    Ok(shapes)
}
