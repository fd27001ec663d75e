//! Makes one tile from shapes.

use std::cmp::Ordering;
use std::sync::Arc;

use spq_columns::Result;

use super::layer::{Layer, each_tag};
use super::mvt::{Commands, GeomType, LayerWriter, Position};
use super::points::{MergedPoints, put_points};
use super::shapes::Shapes;
use crate::features::Features;
use crate::projection::Projection;
use crate::simplify::Simplifier;
use crate::tile_id::{TILE_PIXELS, TileId};

/// A tile's units in a pixel. The last tile of a pyramid is drawn enlarged, and gets finer ones.
const UNITS: i32 = 4;
const UNITS_OF_LAST: i32 = 8;
/// How far simplifying may move a line, in units. That opens no gap wider than half a pixel.
const TOLERANCE: f32 = 1.0;

/// Collects the shapes of one tile, and encodes it.
pub struct TileBuilder {
    layer: Arc<Layer>,
    tile: TileId,
    is_last: bool,
    /// The units in a pixel, and across the tile.
    units: i32,
    extent: i32,
    writer: LayerWriter,
    points: MergedPoints,
    simplifier: Simplifier,
    path: Vec<Position>,
    commands: Commands,
    /// The rings of the current feature that are too thin to enclose anything.
    slivers: Commands,
}

/// Twice the area of a ring, which is above zero if it runs clockwise on the screen.
fn area(ring: &[Position]) -> i64 {
    let edges = ring.iter().zip(ring.iter().cycle().skip(1));
    edges.map(|(a, b)| i64::from(a[0]) * i64::from(b[1]) - i64::from(b[0]) * i64::from(a[1])).sum()
}

impl TileBuilder {
    /// In the tile, features under a pixel become points, and the points of one pixel merge. If it `is_last` in a
    /// pyramid, every feature stays on its own instead, with all its attributes.
    pub fn new(layer: Arc<Layer>, tile: TileId, is_last: bool) -> TileBuilder {
        let units = if is_last { UNITS_OF_LAST } else { UNITS };
        TileBuilder {
            layer: layer.clone(),
            tile,
            is_last,
            units,
            extent: units * TILE_PIXELS as i32,
            writer: LayerWriter::default(),
            points: MergedPoints::new(layer),
            simplifier: Simplifier::default(),
            path: Vec::new(),
            commands: Commands::default(),
            slivers: Commands::default(),
        }
    }

    /// The function that gives the unit in which a point of the world lies.
    fn to_units(&self) -> impl Fn(&[f64; 2]) -> Position + use<> {
        /// A cast rounds toward zero, so points in the buffer are first moved this far to the other side of it.
        const BIAS: i32 = 1 << 16;
        let (scale, extent) = (f64::from(self.extent) / self.tile.width(), f64::from(self.extent));
        let [left, top] =
            [self.tile.x, self.tile.y].map(|at| f64::from(at) * extent - f64::from(BIAS));
        move |&[x, y]| [(x * scale - left) as i32 - BIAS, (y * scale - top) as i32 - BIAS]
    }

    fn holds(&self, position: Position) -> bool {
        position.iter().all(|at| (0..self.extent).contains(at))
    }

    /// Adds what some rows have in the tile.
    pub fn add_rows(&mut self, rows: &Features, projection: &Projection) -> Result<()> {
        let mut clipped = Shapes::default();
        clipped.add_clipped(&Shapes::new(rows, projection)?, self.tile.reach());
        self.add(&clipped);
        Ok(())
    }

    /// Adds shapes that have been clipped to the tile's [reach](TileId::reach).
    pub fn add(&mut self, shapes: &Shapes) {
        let to_units = self.to_units();
        // A level's pixels are not the tile's, and merging them again would draw a moiré.
        let cell = if shapes.is_level { 1 } else { self.units };
        let smallest = (self.tile.width() / TILE_PIXELS) as f32
            / if self.is_last { self.units as f32 } else { 1.0 };
        for index in 0..shapes.len() {
            let (feature, paths, tags) = shapes.get(index);
            let (kind, is_small) = (feature.kind(), feature.size < smallest);
            if kind != GeomType::Point && !is_small {
                self.add_paths(kind, paths, tags);
                continue;
            }
            let points = paths.flat_map(|(points, _)| points);
            let points = points.take(if kind == GeomType::Point { usize::MAX } else { 1 });
            self.path.clear();
            // Only one tile has a point, so that counts add up.
            for position in points.map(&to_units) {
                match self.is_last {
                    _ if !self.holds(position) => {}
                    true => self.path.push(position),
                    false => {
                        let middle = position.map(|at| (at & -cell) + cell / 2);
                        self.points.add(position, middle, feature.count, tags);
                    }
                }
            }
            if !self.path.is_empty() {
                let TileBuilder { writer, layer, path, commands, .. } = self;
                put_points(writer, layer, path, feature.count, tags, commands);
            }
        }
    }

    fn add_paths<'a>(
        &mut self,
        kind: GeomType,
        paths: impl Iterator<Item = (&'a [[f64; 2]], bool)>,
        tags: &[u8],
    ) {
        let (to_units, mut has_shell) = (self.to_units(), false);
        for (points, is_hole) in paths {
            if is_hole && !has_shell {
                continue;
            }
            self.path.clear();
            self.path.extend(points.iter().map(&to_units));
            self.path.dedup();
            self.simplifier.run(&mut self.path, TOLERANCE);
            self.path.dedup();
            match kind {
                GeomType::Polygon if is_hole => _ = self.add_ring(true),
                GeomType::Polygon => has_shell = self.add_ring(false),
                _ => {
                    if let [[x, y]] = self.path[..] {
                        self.path.push([x + 1, y]);
                    }
                    self.commands.line(&self.path);
                }
            }
        }
        self.writer.add(kind, &mut self.commands, each_tag(tags));
        self.writer.add(GeomType::Line, &mut self.slivers, each_tag(tags));
    }

    /// Adds `path` as a ring, and returns whether it encloses anything.
    fn add_ring(&mut self, is_hole: bool) -> bool {
        let first @ [x, y] = self.path[0];
        if self.path.len() > 1 && self.path.last() == Some(&first) {
            self.path.pop();
        }
        match area(&self.path).cmp(&0) {
            // Clipping leaves such rings along the buffer's edge.
            Ordering::Equal if is_hole || !self.path.iter().any(|&own| self.holds(own)) => {}
            Ordering::Equal
                if self
                    .path
                    .iter()
                    .all(|own| (own[0] - x).abs().max((own[1] - y).abs()) < self.units) =>
            {
                let side = self.units / 2;
                self.commands.ring(&[first, [x + side, y], [x + side, y + side], [x, y + side]]);
            }
            Ordering::Equal => {
                self.path.push(first);
                self.slivers.line(&self.path);
            }
            sign => {
                if (sign == Ordering::Greater) == is_hole {
                    self.path.reverse();
                }
                self.commands.ring(&self.path);
                return true;
            }
        }
        false
    }

    /// The tile's bytes. There are none if nothing is in it.
    pub fn finish(mut self) -> Vec<u8> {
        self.points.finish(&mut self.writer);
        self.writer.finish(&self.layer.name, &self.layer.keys, self.extent)
    }
}
