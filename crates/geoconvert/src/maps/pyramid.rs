//! Makes every tile that has shapes, by clipping each tile's shapes to its four children.

use std::io::Write;
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex, PoisonError};

use flate2::write::GzEncoder;
use rayon::prelude::*;
use spq_storage::{SpillFile, SpillRange, TempStore};
use spq_tiles::{Layer, TileBuilder, TileId};

use super::shape_store::{Piece, ShapeStore};
use crate::Result;

/// Higher levels take twice the time, to save under 2%.
const GZIP_LEVEL: u32 = 4;

pub(super) struct Pyramid {
    pub layer: Arc<Layer>,
    pub zooms: RangeInclusive<u8>,
    /// The most bytes of a tile whose descendants are made in memory and side by side.
    pub room: usize,
    pub temp: TempStore,
    /// The gzipped tiles, and where each is.
    pub spill: SpillFile,
    pub tiles: Mutex<Vec<(TileId, SpillRange)>>,
}

impl Pyramid {
    fn write_tile(&self, tile: TileId, pieces: Vec<Piece>) -> Result<()> {
        if !self.zooms.contains(&tile.z) {
            return Ok(());
        }
        let mut builder = TileBuilder::new(self.layer.clone(), tile, tile.z == *self.zooms.end());
        for piece in pieces {
            builder.add(&*piece.load()?);
        }
        let bytes = builder.finish();
        if !bytes.is_empty() {
            let mut gzip = GzEncoder::new(Vec::new(), flate2::Compression::new(GZIP_LEVEL));
            let gzipped = gzip
                .write_all(&bytes)
                .and_then(|()| gzip.finish())
                .map_err(spq_storage::Error::from)?;
            let range = self.spill.put(&gzipped)?;
            self.tiles.lock().unwrap_or_else(PoisonError::into_inner).push((tile, range));
        }
        Ok(())
    }

    fn write_children(&self, tile: TileId, pieces: Vec<Piece>) -> Result<()> {
        if tile.z == *self.zooms.end() {
            return Ok(());
        }
        let fits = pieces.iter().map(|piece| piece.bytes).sum::<usize>() <= self.room;
        let store = |child: TileId| {
            ShapeStore::new(child.reach(), if fits { usize::MAX } else { 0 }, self.temp.clone())
        };
        let mut stores = tile.children().map(store);
        for piece in pieces {
            ShapeStore::share_out(&piece, &mut stores)?;
        }
        let children = tile
            .children()
            .into_iter()
            .zip(stores)
            .map(|(child, store)| Ok((child, store.finish()?)));
        let children = children.collect::<Result<Vec<_>>>()?;
        let write = |(child, pieces)| self.write(child, pieces);
        if fits {
            children.into_par_iter().try_for_each(write)
        } else {
            children.into_iter().try_for_each(write)
        }
    }

    /// Writes a tile and all below it.
    pub(super) fn write(&self, tile: TileId, pieces: Vec<Piece>) -> Result<()> {
        if pieces.is_empty() {
            return Ok(());
        }
        let own = pieces.clone();
        let (this, below) =
            rayon::join(|| self.write_tile(tile, own), || self.write_children(tile, pieces));
        this.and(below)
    }
}
