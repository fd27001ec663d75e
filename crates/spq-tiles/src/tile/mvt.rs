//! The protobuf messages of version 2.1 of the Mapbox Vector Tile specification.

use spq_columns::put_varint;

use crate::hashing::HashMap;

/// A position in a tile's own units.
pub(super) type Position = [i32; 2];

/// What a feature is made of, numbered as in the specification.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum GeomType {
    Point = 1,
    Line,
    Polygon,
}

const MOVE_TO: u64 = 1;
const LINE_TO: u64 = 2;
const CLOSE_PATH: u64 = 7;

fn zigzag(value: i64) -> u64 {
    (value << 1 ^ value >> 63) as u64
}

fn put_varint_field(field: u8, value: u64, out: &mut Vec<u8>) {
    out.push(field << 3);
    put_varint(out, value);
}

fn put_bytes_field(field: u8, bytes: &[u8], out: &mut Vec<u8>) {
    out.push(field << 3 | 2);
    put_varint(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

pub(super) fn put_text(text: &str, out: &mut Vec<u8>) {
    put_bytes_field(1, text.as_bytes(), out);
}

pub(super) fn put_number(number: f64, out: &mut Vec<u8>) {
    if f64::from(number as f32) == number {
        out.push(2 << 3 | 5);
        out.extend((number as f32).to_le_bytes());
    } else {
        out.push(3 << 3 | 1);
        out.extend(number.to_le_bytes());
    }
}

pub(super) fn put_unsigned(number: u64, out: &mut Vec<u8>) {
    put_varint_field(5, number, out);
}

pub(super) fn put_integer(number: i64, out: &mut Vec<u8>) {
    put_varint_field(6, zigzag(number), out);
}

pub(super) fn put_boolean(value: bool, out: &mut Vec<u8>) {
    put_varint_field(7, value.into(), out);
}

/// One feature's geometry, as drawing commands.
#[derive(Default)]
pub(super) struct Commands {
    bytes: Vec<u8>,
    cursor: Position,
}

impl Commands {
    fn put(&mut self, command: u64, positions: &[Position]) {
        put_varint(&mut self.bytes, (positions.len().max(1) as u64) << 3 | command);
        for &position in positions {
            for (to, from) in position.into_iter().zip(self.cursor) {
                put_varint(&mut self.bytes, zigzag((to - from).into()));
            }
            self.cursor = position;
        }
    }

    /// All the points of a feature, of which there is at least one.
    pub(super) fn points(&mut self, points: &[Position]) {
        self.put(MOVE_TO, points);
    }

    /// A line of two vertices or more.
    pub(super) fn line(&mut self, line: &[Position]) {
        self.put(MOVE_TO, &line[..1]);
        self.put(LINE_TO, &line[1..]);
    }

    /// A ring without its closing vertex.
    pub(super) fn ring(&mut self, ring: &[Position]) {
        self.line(ring);
        self.put(CLOSE_PATH, &[]);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }
}

/// The features and values of a layer so far.
#[derive(Default)]
pub(super) struct LayerWriter {
    features: Vec<u8>,
    values: Vec<u8>,
    positions: HashMap<Box<[u8]>, u64>,
    tags: Vec<u8>,
    feature: Vec<u8>,
}

impl LayerWriter {
    /// Adds a feature with these keys' positions and values, unless it has no commands. It takes the commands.
    pub(super) fn add<'a>(
        &mut self,
        kind: GeomType,
        commands: &mut Commands,
        tags: impl Iterator<Item = (usize, &'a [u8])>,
    ) {
        if commands.is_empty() {
            return;
        }
        self.tags.clear();
        for (key, value) in tags {
            let next = self.positions.len() as u64;
            let position = self.positions.get(value).copied().unwrap_or_else(|| {
                put_bytes_field(4, value, &mut self.values);
                *self.positions.entry(value.into()).or_insert(next)
            });
            put_varint(&mut self.tags, key as u64);
            put_varint(&mut self.tags, position);
        }
        self.feature.clear();
        if !self.tags.is_empty() {
            put_bytes_field(2, &self.tags, &mut self.feature);
        }
        put_varint_field(3, kind as u64, &mut self.feature);
        put_bytes_field(4, &commands.bytes, &mut self.feature);
        put_bytes_field(2, &self.feature, &mut self.features);
        commands.bytes.clear();
        commands.cursor = [0; 2];
    }

    /// A tile of this one layer, which has no bytes if it has no features.
    pub(super) fn finish(self, name: &str, keys: &[String], extent: i32) -> Vec<u8> {
        let (mut layer, mut tile) = (self.features, Vec::new());
        if !layer.is_empty() {
            put_varint_field(15, 2, &mut layer);
            put_bytes_field(1, name.as_bytes(), &mut layer);
            keys.iter().for_each(|key| put_bytes_field(3, key.as_bytes(), &mut layer));
            layer.extend(self.values);
            put_varint_field(5, extent as u64, &mut layer);
            put_bytes_field(3, &layer, &mut tile);
        }
        tile
    }
}
