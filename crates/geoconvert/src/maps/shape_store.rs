//! The shapes of one tile, in memory as far as they fit and otherwise in a temporary file.

use std::sync::Arc;

use spatial_parquet::Bbox;
use spq_storage::{SpillFile, SpillRange, TempStore};
use spq_tiles::Shapes;

use crate::Result;

/// Clipped shapes are gathered into pieces of about this many bytes.
const PIECE_BYTES: usize = 256 << 10;

enum Place {
    Memory(Arc<Shapes>),
    Spilled(Arc<SpillFile>, [SpillRange; 4]),
}

/// Some shapes, and the box around them.
#[derive(Clone)]
pub(super) struct Piece {
    place: Arc<Place>,
    bbox: Bbox,
    pub bytes: usize,
}

fn bytes_of(shapes: &Shapes) -> usize {
    shapes.as_bytes().iter().map(|array| array.len()).sum()
}

impl Piece {
    pub(super) fn load(&self) -> Result<Arc<Shapes>> {
        match &*self.place {
            Place::Memory(shapes) => Ok(shapes.clone()),
            Place::Spilled(file, [a, b, c, d]) => {
                Ok(Shapes::from_bytes([&file.get(a)?, &file.get(b)?, &file.get(c)?, &file.get(d)?])
                    .into())
            }
        }
    }
}

/// Collects the shapes that reach into a box of the world, in their order.
pub(super) struct ShapeStore {
    window: Bbox,
    pieces: Vec<Piece>,
    open: Shapes,
    /// How many more bytes may stay in memory.
    room: usize,
    temp: TempStore,
    spill: Option<Arc<SpillFile>>,
}

impl ShapeStore {
    pub(super) fn new(window: Bbox, room: usize, temp: TempStore) -> ShapeStore {
        ShapeStore { window, pieces: Vec::new(), open: Shapes::default(), room, temp, spill: None }
    }

    fn keep(&mut self, shapes: Shapes, bbox: Bbox) -> Result<()> {
        let bytes = bytes_of(&shapes);
        let place = match self.room.checked_sub(bytes) {
            Some(room) => {
                self.room = room;
                Place::Memory(shapes.into())
            }
            None => {
                let file =
                    self.spill.get_or_insert_with(|| SpillFile::new(self.temp.clone()).into());
                let [a, b, c, d] = shapes.as_bytes().map(|array| file.put(array));
                Place::Spilled(file.clone(), [a?, b?, c?, d?])
            }
        };
        self.pieces.push(Piece { place: place.into(), bbox, bytes });
        Ok(())
    }

    fn close_piece(&mut self) -> Result<()> {
        let shapes = std::mem::take(&mut self.open);
        let bbox = shapes.bbox();
        if shapes.is_empty() { Ok(()) } else { self.keep(shapes, bbox) }
    }

    fn holds(&self, bbox: Bbox) -> bool {
        self.window.union(&bbox) == self.window
    }

    fn add_clipped(&mut self, shapes: &Shapes) -> Result<()> {
        self.open.add_clipped(shapes, self.window);
        if bytes_of(&self.open) < PIECE_BYTES { Ok(()) } else { self.close_piece() }
    }

    /// Adds new shapes.
    pub(super) fn add(&mut self, shapes: Shapes) -> Result<()> {
        match shapes.bbox() {
            bbox if self.holds(bbox) && !bbox.is_empty() => {
                self.close_piece().and_then(|()| self.keep(shapes, bbox))
            }
            _ => self.add_clipped(&shapes),
        }
    }

    /// Adds a piece of the tile above to each of `stores` that it reaches. One that lies wholly inside is not copied.
    pub(super) fn share_out(piece: &Piece, stores: &mut [ShapeStore]) -> Result<()> {
        let mut loaded = None;
        for store in stores.iter_mut().filter(|store| store.window.intersects(&piece.bbox)) {
            if store.holds(piece.bbox) {
                store.close_piece()?;
                store.pieces.push(piece.clone());
            } else {
                let shapes = loaded.take().map_or_else(|| piece.load(), Ok)?;
                store.add_clipped(loaded.insert(shapes))?;
            }
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<Vec<Piece>> {
        self.close_piece().map(|()| self.pieces)
    }
}
