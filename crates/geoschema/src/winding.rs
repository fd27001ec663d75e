//! The paper's ring convention, and the marks that make it lossless.

use std::ops::Range;

use crate::raw::span;
use crate::validate::{self, offsets_cover, require};
use crate::{Columns, Error, GeometryRef, GeometryType, Kind, RawColumns};

// A mark is `value << 2 | tag`.
const REVERSED: u32 = 0;
const OTHER_ROLE: u32 = 1;
const SHAPE: u32 = 2;

/// Geometry with shells clockwise and holes counter-clockwise, so that a reader can rebuild a
/// MultiPolygon from its rings alone, and with marks wherever that would lose something.
///
/// A ring's direction is the sign of `Σ (xᵢ−x₀)(yᵢ₊₁−y₀) − (xᵢ₊₁−x₀)(yᵢ−y₀)`, summed in order in
/// 64-bit floats: above zero is counter-clockwise. A MultiPolygon's ring starts a new polygon unless
/// it is counter-clockwise and not the first.
///
/// A mark is `value * 4 + tag`:
///
/// | Tag | Meaning |
/// |---|---|
/// | 0 | The row's part number `value` was reversed. |
/// | 1 | The row's part number `value` has the other role than its direction says. |
/// | 2 | `value` is the next number of the row's shape, which then replaces the winding rule. |
#[derive(Debug, Clone, Default)]
pub struct Wound {
    /// Types, parts and coordinates. The shapes are empty.
    pub columns: RawColumns,
    /// Where each row's marks start, and the end of the last.
    pub mark_offsets: Vec<u32>,
    /// The rows' marks, end to end.
    pub marks: Vec<u32>,
}

impl Wound {
    /// Turns the rings and notes the marks.
    pub fn new(source: &Columns) -> Wound {
        let columns =
            RawColumns { shapes: Vec::new(), shape_offsets: Vec::new(), ..source.raw.clone() };
        let mut wound = Wound { columns, mark_offsets: vec![0], marks: Vec::new() };
        let mut rebuilt = Vec::new();
        for geometry in source.iter() {
            if let Some(geometry) = geometry {
                wound.turn_rings(geometry, geometry.parts().start);
                wound.mark_shape(geometry, &mut rebuilt);
            }
            wound.mark_offsets.push(wound.marks.len() as u32);
        }
        wound
    }

    /// Gives back exactly the columns that [`new`](Self::new) took. A z or m that no row has is dropped.
    pub fn restore(self) -> Result<Columns, Error> {
        let Wound { columns: mut raw, mark_offsets, marks } = self;
        let (rows, parts) = (raw.types.len(), raw.coord_offsets.len().saturating_sub(1));
        let coords = raw.x.len();
        require(
            offsets_cover(&raw.part_offsets, rows, parts)
                && offsets_cover(&raw.coord_offsets, parts, coords)
                && offsets_cover(&mark_offsets, rows, marks.len())
                && raw.y.len() == coords
                && [&raw.z, &raw.m].iter().all(|axis| axis.is_empty() || axis.len() == coords),
            "the offsets do not cover the arrays",
        )?;
        let (mut shapes, mut shape_offsets) = (Vec::new(), vec![0]);
        for row in 0..rows {
            let (parts, marks) = (span(&raw.part_offsets, row), &marks[span(&mark_offsets, row)]);
            let valid = |&mark: &u32| match mark & 3 {
                REVERSED | OTHER_ROLE => ((mark >> 2) as usize) < parts.len(),
                tag => tag == SHAPE,
            };
            require(marks.iter().all(valid), "a mark names no part")?;
            let start = shapes.len();
            shapes.extend(tagged(marks, SHAPE));
            let kind = GeometryType::from_code(raw.types[row]).map(|ty| ty.kind);
            if kind == Some(Kind::MultiPolygon) && shapes.len() == start {
                polygon_ends(&raw, parts.clone(), marks, &mut shapes);
            }
            shape_offsets.push(shapes.len() as u32);
            for part in tagged(marks, REVERSED) {
                reverse(&mut raw, parts.start + part as usize);
            }
        }
        dropping_unused_axes(RawColumns { shapes, shape_offsets, ..raw })
    }

    fn mark(&mut self, tag: u32, value: usize) {
        self.marks.push((value as u32) << 2 | tag);
    }

    fn turn_rings(&mut self, geometry: GeometryRef<'_>, row_start: usize) {
        match geometry.ty.kind {
            Kind::Polygon => {
                for part in geometry.parts() {
                    let area = twice_area(&self.columns, part);
                    let is_shell = part == geometry.parts().start;
                    if if is_shell { area > 0.0 } else { area < 0.0 } {
                        reverse(&mut self.columns, part);
                        self.mark(REVERSED, part - row_start);
                    }
                }
            }
            Kind::MultiPolygon | Kind::GeometryCollection => {
                geometry.members().for_each(|member| self.turn_rings(member, row_start));
            }
            _ => {}
        }
    }

    /// Runs the reader's rule on the turned rings and marks where it would go wrong.
    fn mark_shape(&mut self, geometry: GeometryRef<'_>, rebuilt: &mut Vec<u32>) {
        let (shape, parts) = (geometry.shape, geometry.parts());
        let winding_can_tell = geometry.ty.kind == Kind::MultiPolygon
            && geometry.members().all(|polygon| !polygon.parts().is_empty());
        if !winding_can_tell {
            return shape.iter().for_each(|&number| self.mark(SHAPE, number as usize));
        }
        rebuilt.clear();
        polygon_ends(&self.columns, parts.clone(), &[], rebuilt);
        if rebuilt != shape {
            for ring in 1..parts.len() as u32 {
                if shape.binary_search(&ring).is_ok() != rebuilt.binary_search(&ring).is_ok() {
                    self.mark(OTHER_ROLE, ring as usize);
                }
            }
        }
    }
}

fn tagged(marks: &[u32], tag: u32) -> impl Iterator<Item = u32> {
    marks.iter().filter(move |&&mark| mark & 3 == tag).map(|mark| mark >> 2)
}

/// The reader's rule: appends the shape of the MultiPolygon made of `rings`.
fn polygon_ends(raw: &RawColumns, rings: Range<usize>, marks: &[u32], shape: &mut Vec<u32>) {
    let mut exceptions = tagged(marks, OTHER_ROLE).peekable();
    for ring in 1..rings.len() as u32 {
        let winds_as_hole = twice_area(raw, rings.start + ring as usize) > 0.0;
        if winds_as_hole == exceptions.next_if_eq(&ring).is_some() {
            shape.push(ring);
        }
    }
    if !rings.is_empty() {
        shape.push(rings.len() as u32);
    }
}

/// Measured from the first vertex, which keeps the precision of a small ring far from the origin.
fn twice_area(raw: &RawColumns, part: usize) -> f64 {
    let coords = span(&raw.coord_offsets, part);
    let (x, y) = (&raw.x[coords.clone()], &raw.y[coords]);
    (1..x.len()).fold(0.0, |sum, next| {
        let this = next - 1;
        sum + ((x[this] - x[0]) * (y[next] - y[0]) - (x[next] - x[0]) * (y[this] - y[0]))
    })
}

fn reverse(raw: &mut RawColumns, part: usize) {
    let coords = span(&raw.coord_offsets, part);
    for axis in [&mut raw.x, &mut raw.y, &mut raw.z, &mut raw.m] {
        if !axis.is_empty() {
            axis[coords.clone()].reverse();
        }
    }
}

fn dropping_unused_axes(mut raw: RawColumns) -> Result<Columns, Error> {
    let dims = validate::structure(&raw)?;
    for (axis, used) in [(&mut raw.z, dims.has_z()), (&mut raw.m, dims.has_m())] {
        if !used {
            *axis = Vec::new();
        }
    }
    validate::axes(&raw, dims).map(|()| Columns { raw, dims })
}
