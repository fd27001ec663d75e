//! Merges the points of one pixel whose attributes agree, from all batches.

use std::collections::hash_map::Entry;

use arrow_array::RecordBatch;
use spq_columns::Result;

use super::generaliser::{Generaliser, Points, take_rows};
use super::keys::RowKeys;
use crate::hashing::HashMap;

/// About what a merged point takes while it waits, in bytes, apart from its attributes.
const POINT_BYTES: usize = 96;

/// Holds points for as long as later ones may join them.
pub struct Merger {
    generaliser: Generaliser,
    max_bytes: usize,
    keys: RowKeys,
    /// For each cell and key: the position of its point's piece in `waiting`, and of the point in that.
    places: HashMap<([u64; 2], u32), [u32; 2]>,
    waiting: Vec<Points>,
    bytes: usize,
}

impl Merger {
    /// Points wait in about `max_bytes`. Beyond that they are handed on early, and a pixel may then have several.
    pub fn new(generaliser: Generaliser, max_bytes: usize) -> Merger {
        Merger {
            generaliser,
            max_bytes,
            keys: RowKeys::default(),
            places: HashMap::default(),
            waiting: Vec::new(),
            bytes: 0,
        }
    }

    /// Takes the points of one batch, and returns any that are handed on early.
    pub fn push(&mut self, points: Points) -> Result<Vec<RecordBatch>> {
        let keys =
            self.keys.of(&self.generaliser.key_columns(&points.attributes), points.cells.len())?;
        let (piece, mut first_rows) = (self.waiting.len(), Vec::new());
        self.waiting.push(Points { cells: Vec::new(), counts: Vec::new(), attributes: Vec::new() });
        for (row, key) in keys.into_iter().enumerate() {
            match self.places.entry((points.cells[row].map(f64::to_bits), key)) {
                Entry::Occupied(known) => {
                    let [piece, at] = known.get().map(|position| position as usize);
                    let count = &mut self.waiting[piece].counts[at];
                    *count = count.saturating_add(points.counts[row]);
                }
                Entry::Vacant(new) => {
                    new.insert([piece as u32, first_rows.len() as u32]);
                    first_rows.push(row as u32);
                    self.waiting[piece].cells.push(points.cells[row]);
                    self.waiting[piece].counts.push(points.counts[row]);
                }
            }
        }
        if first_rows.is_empty() {
            self.waiting.pop();
            return Ok(Vec::new());
        }
        self.bytes += first_rows.len() * POINT_BYTES;
        let attributes = take_rows(&points.attributes, first_rows)?;
        // A key holds the values a second time.
        self.bytes += 2 * attributes.iter().map(|own| own.get_array_memory_size()).sum::<usize>();
        self.waiting[piece].attributes = attributes;
        if self.bytes > self.max_bytes { self.flush() } else { Ok(Vec::new()) }
    }

    /// Returns the points that are waiting. It must be called after the last ones.
    pub fn flush(&mut self) -> Result<Vec<RecordBatch>> {
        let Merger { waiting, .. } =
            std::mem::replace(self, Merger::new(self.generaliser.clone(), self.max_bytes));
        waiting.into_iter().map(|points| self.generaliser.batch_of_points(points)).collect()
    }
}
