//! Parts of a file, as the `parquet` crate wants to see them.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use bytes::{Buf, Bytes};
use parquet::errors::{ParquetError, Result as ParquetResult};
use parquet::file::reader::{ChunkReader, Length};
use spq_storage::{Fetched, Result};

/// Where a chunk's pages come from.
pub trait Pieces: Send + Sync {
    /// These bytes.
    fn get(&self, range: Range<u64>) -> Result<Bytes>;

    /// Some bytes from `start` on, or none if there are none.
    fn rest(&self, start: u64) -> Result<Bytes>;
}

impl Pieces for Fetched {
    fn get(&self, range: Range<u64>) -> Result<Bytes> {
        Fetched::get(self, range)
    }

    fn rest(&self, start: u64) -> Result<Bytes> {
        Ok(Fetched::rest(self, start))
    }
}

pub(crate) struct Chunk(pub Arc<dyn Pieces>);

/// Without an offset index, page headers are read as a stream.
pub(crate) struct Cursor {
    pieces: Arc<dyn Pieces>,
    unread: Bytes,
    next: u64,
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unread.is_empty() {
            self.unread =
                self.pieces.rest(self.next).map_err(|error| io::Error::other(error.cause))?;
            self.next += self.unread.len() as u64;
        }
        (&mut self.unread).reader().read(buffer)
    }
}

impl Length for Chunk {
    /// Page readers go by the chunk's metadata, and never ask.
    fn len(&self) -> u64 {
        u64::MAX
    }
}

impl ChunkReader for Chunk {
    type T = Cursor;

    fn get_read(&self, start: u64) -> ParquetResult<Cursor> {
        Ok(Cursor { pieces: self.0.clone(), unread: Bytes::new(), next: start })
    }

    fn get_bytes(&self, start: u64, length: usize) -> ParquetResult<Bytes> {
        let bytes = self.0.get(start..start.saturating_add(length as u64));
        bytes.map_err(|error| ParquetError::General(error.cause))
    }
}
