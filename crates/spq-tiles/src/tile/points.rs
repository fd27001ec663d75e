//! A tile's points, merged where they share a pixel.

use std::ops::Range;
use std::sync::Arc;

use super::layer::{Layer, each_tag, put_tag};
use super::mvt::{self, Commands, GeomType, LayerWriter, Position};
use crate::hashing::HashMap;

/// A tile with more merged points than this is crowded. That is one for each square of 16 pixels.
const CROWDED: usize = 1024;

struct Merged {
    position: Position,
    count: i64,
    /// The tags of the row that stands for the most features, and how many that is.
    tags: Range<usize>,
    largest: i64,
}

pub(super) struct MergedPoints {
    layer: Arc<Layer>,
    /// The position in `points` for each cell.
    cells: HashMap<Position, usize>,
    last: Option<(Position, usize)>,
    points: Vec<Merged>,
    tags: Vec<u8>,
}

/// Adds a feature of points, each of which stands for `count` rows.
pub(super) fn put_points(
    writer: &mut LayerWriter,
    layer: &Layer,
    points: &[Position],
    count: i64,
    tags: &[u8],
    commands: &mut Commands,
) {
    let mut value = Vec::new();
    if count > 1 {
        mvt::put_integer(count, &mut value);
    }
    let count_tag = (count > 1).then_some((layer.keys.len() - 1, &value[..]));
    commands.points(points);
    writer.add(GeomType::Point, commands, each_tag(tags).chain(count_tag));
}

impl MergedPoints {
    pub(super) fn new(layer: Arc<Layer>) -> MergedPoints {
        MergedPoints {
            layer,
            cells: HashMap::default(),
            last: None,
            points: Vec::new(),
            tags: Vec::new(),
        }
    }

    fn is_crowded(&self) -> bool {
        self.points.len() > CROWDED
    }

    fn store(&mut self, tags: &[u8], is_crowded: bool) -> Range<usize> {
        let start = self.tags.len();
        for (key, value) in
            each_tag(tags).filter(|(key, _)| !is_crowded || self.layer.is_kept[*key])
        {
            put_tag(key, &mut self.tags, |out| out.extend_from_slice(value));
        }
        start..self.tags.len()
    }

    /// Adds a point, which merges with the others that have the same `cell`.
    #[inline]
    pub(super) fn add(&mut self, position: Position, cell: Position, count: i64, tags: &[u8]) {
        let index = match self.last {
            Some((last, index)) if last == cell => index,
            _ => *self.cells.entry(cell).or_insert(self.points.len()),
        };
        self.last = Some((cell, index));
        if index == self.points.len() {
            self.points.push(Merged { position, count: 0, tags: 0..0, largest: i64::MIN });
        }
        if count > self.points[index].largest {
            self.points[index].tags = self.store(tags, self.is_crowded());
            self.points[index].largest = count;
        }
        self.points[index].count = self.points[index].count.saturating_add(count);
    }

    /// Points with the same count and tags share a feature, which takes a fifth of the bytes. In a crowded tile they
    /// also move to the middle of their cells.
    pub(super) fn finish(mut self, writer: &mut LayerWriter) {
        let is_crowded = self.is_crowded();
        for index in (0..=CROWDED).filter(|_| is_crowded) {
            let all = self.tags[self.points[index].tags.clone()].to_vec();
            self.points[index].tags = self.store(&all, true);
        }
        let mut groups: HashMap<(i64, &[u8]), Vec<Position>> = HashMap::default();
        for (&cell, &index) in &self.cells {
            let Merged { position, count, tags, .. } = &self.points[index];
            groups.entry((*count, &self.tags[tags.clone()])).or_default().push(if is_crowded {
                cell
            } else {
                *position
            });
        }
        let (mut groups, mut commands) = (Vec::from_iter(groups), Commands::default());
        // The densest come last, and so are drawn on top.
        groups.sort_unstable_by_key(|(key, _)| *key);
        for ((count, tags), mut positions) in groups {
            positions.sort_unstable_by_key(|&[x, y]| (y as u64) << 32 | x as u64);
            put_points(writer, &self.layer, &positions, count, tags, &mut commands);
        }
    }
}
