//! Snaps shapes to a grid, and writes them as WKB.
//!
//! For rings, snapping is the only simplification. It treats each vertex alone, so neighbours that share a border
//! still share it afterwards. Lines enclose nothing, and also lose the vertices that do not change their course.

use geoschema::{Bbox, Columns, GeometryRef, Kind};

use super::grid::floor;
use crate::hashing::HashSet;
use crate::simplify::Simplifier;

/// How many pixels simplifying may move a line. The corner of a staircase's step lies 0.71 from its slope.
const LINE_TOLERANCE: f32 = 0.75;

/// A pixel's column and row. They are whole numbers.
pub(super) type Cell = [f64; 2];

/// What generalised coordinates are written in.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Units {
    /// Whole pixels, as a level stores them. A line or ring may have a single vertex.
    Pixels,
    /// The data's own, at the pixels' centres. Lines and rings have enough vertices for any reader, and
    /// none in the middle of a straight stretch.
    Data,
}

pub(super) struct Snapper {
    units: Units,
    pixel: f64,
    /// The cells of all the coordinates of the rows at hand.
    x: Vec<f64>,
    y: Vec<f64>,
    path: Vec<Cell>,
    simplifier: Simplifier,
    /// The cells in which the current shape has a member that is a single cell.
    dots: HashSet<[u64; 2]>,
}

fn put_header(kind: Kind, out: &mut Vec<u8>) {
    out.extend([1, kind as u8, 0, 0, 0]);
}

/// Writes a number of members, and then the members. `members` returns how many it wrote.
fn put_counted(out: &mut Vec<u8>, members: impl FnOnce(&mut Vec<u8>) -> usize) -> usize {
    let place = out.len();
    out.extend([0; 4]);
    let count = members(out);
    out[place..place + 4].copy_from_slice(&(count as u32).to_le_bytes());
    count
}

/// Removes the vertices at which a path goes straight on.
fn straighten(path: &mut Vec<Cell>) {
    let mut kept = 0;
    for next in 0..path.len() {
        if let [.., a, b] = path[..kept] {
            let c = path[next];
            let (into, onward) = ([b[0] - a[0], b[1] - a[1]], [c[0] - b[0], c[1] - b[1]]);
            let is_straight = into[0] * onward[1] == into[1] * onward[0]
                && into[0] * onward[0] + into[1] * onward[1] > 0.0;
            kept -= usize::from(is_straight);
        }
        path[kept] = path[next];
        kept += 1;
    }
    path.truncate(kept);
}

impl Snapper {
    pub(super) fn new(pixel: f64, units: Units) -> Snapper {
        Snapper {
            units,
            pixel,
            x: Vec::new(),
            y: Vec::new(),
            path: Vec::new(),
            simplifier: Simplifier::default(),
            dots: HashSet::default(),
        }
    }

    /// Finds the cells of some rows, whose coordinates count steps of `unit` in the data's units.
    pub(super) fn load(&mut self, rows: &Columns, unit: f64) {
        let scale = unit / self.pixel;
        for (cells, values) in [(&mut self.x, rows.x()), (&mut self.y, rows.y())] {
            cells.clear();
            cells.extend(values.iter().map(|value| floor(value * scale)));
        }
    }

    #[inline]
    fn cells(&self, shape: GeometryRef) -> impl Iterator<Item = Cell> {
        let range = shape.coord_range();
        let all = self.x[range.clone()].iter().zip(&self.y[range]).map(|(&x, &y)| [x, y]);
        all.filter(|[x, y]| !x.is_nan() && !y.is_nan())
    }

    /// The cell of a shape's first vertex, and whether the shape fits in two cells by two. It is `None` if there
    /// is nothing to draw.
    #[inline]
    pub(super) fn place(&self, shape: GeometryRef) -> Option<(Cell, bool)> {
        let (first, range) = (self.cells(shape).next()?, shape.coord_range());
        let is_small = range.len() == 1 || {
            let bbox = Bbox::of(&self.x[range.clone()], &self.y[range]);
            bbox.xmax - bbox.xmin <= 1.0 && bbox.ymax - bbox.ymin <= 1.0
        };
        Some((first, is_small))
    }

    fn put_cell(&self, cell: Cell, out: &mut Vec<u8>) {
        for value in cell {
            let value = if self.units == Units::Data { (value + 0.5) * self.pixel } else { value };
            out.extend(value.to_le_bytes());
        }
    }

    pub(super) fn put_point(&self, cell: Cell, out: &mut Vec<u8>) {
        put_header(Kind::Point, out);
        self.put_cell(cell, out);
    }

    /// Writes a shape that has a [place](Self::place).
    pub(super) fn put_shape(&mut self, shape: GeometryRef, out: &mut Vec<u8>) {
        if !self.dots.is_empty() {
            self.dots = HashSet::default();
        }
        self.put_member(shape, out);
    }

    /// Makes `path` a point, line or ring with no vertex twice in a row.
    fn trace(&mut self, part: GeometryRef) {
        let (range, mut last, mut kept) = (part.coord_range(), [f64::NAN; 2], 0);
        self.path.resize(range.len(), last);
        // Whether a vertex is kept is hard to predict, so each is written, and only the count depends on that.
        for (&x, &y) in self.x[range.clone()].iter().zip(&self.y[range]) {
            if !(x + y).is_nan() {
                self.path[kept] = [x, y];
                kept += usize::from((x != last[0]) | (y != last[1]));
                last = [x, y];
            }
        }
        self.path.truncate(kept);
    }

    /// Traces a member's first part, and returns whether that draws anything new.
    fn trace_first(&mut self, part: GeometryRef) -> bool {
        self.trace(part);
        match self.path[..] {
            [] => false,
            [cell] => self.dots.insert(cell.map(f64::to_bits)),
            _ => true,
        }
    }

    fn put_path(&mut self, is_ring: bool, out: &mut Vec<u8>) {
        if self.units == Units::Data {
            straighten(&mut self.path);
            let first @ [x, y] = self.path[0];
            if is_ring && self.path.len() == 1 {
                self.path.extend([[x + 1.0, y], [x + 1.0, y + 1.0], [x, y + 1.0]]);
            }
            while self.path.len() < if is_ring { 4 } else { 2 }
                || is_ring && self.path.last() != Some(&first)
            {
                self.path.push(first);
            }
        }
        out.extend((self.path.len() as u32).to_le_bytes());
        match self.units {
            Units::Pixels => {
                out.extend(self.path.as_flattened().iter().flat_map(|value| value.to_le_bytes()))
            }
            Units::Data => self.path.iter().for_each(|&cell| self.put_cell(cell, out)),
        }
    }

    /// Writes a shape or one of its members, unless it draws nothing. Returns whether it did.
    fn put_member(&mut self, shape: GeometryRef, out: &mut Vec<u8>) -> bool {
        let (start, kind) = (out.len(), shape.geometry_type().kind);
        put_header(kind, out);
        let mut members = shape.members();
        let is_drawn = match kind {
            Kind::Point | Kind::LineString if !self.trace_first(shape) => false,
            Kind::Point => {
                self.put_cell(self.path[0], out);
                true
            }
            Kind::LineString => {
                self.simplifier.run(&mut self.path, LINE_TOLERANCE);
                self.put_path(false, out);
                true
            }
            Kind::Polygon if !members.next().is_some_and(|shell| self.trace_first(shell)) => false,
            Kind::Polygon => {
                put_counted(out, |out| {
                    self.put_path(true, out);
                    let mut rings = 1;
                    for hole in members {
                        self.trace(hole);
                        // A hole of fewer vertices encloses nothing.
                        if self.path.len() >= 4 {
                            self.put_path(true, out);
                            rings += 1;
                        }
                    }
                    rings
                });
                true
            }
            _ => {
                put_counted(out, |out| members.filter(|&own| self.put_member(own, out)).count()) > 0
            }
        };
        if !is_drawn {
            out.truncate(start);
        }
        is_drawn
    }
}
