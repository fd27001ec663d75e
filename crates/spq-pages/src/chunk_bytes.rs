//! Parts of a file, as the `parquet` crate wants to see them.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use bytes::{Buf, Bytes};
use parquet::errors::{ParquetError, Result as ParquetResult};
use parquet::file::reader::{ChunkReader, Length};
use spq_ranges::{Damage, Fetched};

/// Where a column chunk's bytes come from.
pub trait ChunkBytes: Send + Sync {
    /// The bytes of a range of the file.
    fn get(&self, range: Range<u64>) -> Result<Bytes, Damage>;

    /// Some bytes from `start` on, or none if there are none.
    fn rest(&self, start: u64) -> Result<Bytes, Damage>;
}

impl ChunkBytes for Fetched {
    fn get(&self, range: Range<u64>) -> Result<Bytes, Damage> {
        Fetched::get(self, range)
    }

    fn rest(&self, start: u64) -> Result<Bytes, Damage> {
        Ok(Fetched::rest(self, start))
    }
}

/// Gives a column chunk's bytes to the `parquet` crate's page readers.
pub struct ChunkSource(pub Arc<dyn ChunkBytes>);

/// A column chunk as a stream, from which page headers are read if there is no offset index.
pub struct ChunkCursor {
    source: Arc<dyn ChunkBytes>,
    unread: Bytes,
    next: u64,
}

impl Read for ChunkCursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unread.is_empty() {
            self.unread = self.source.rest(self.next).map_err(|error| io::Error::other(error.0))?;
            self.next += self.unread.len() as u64;
        }
        (&mut self.unread).reader().read(buffer)
    }
}

impl Length for ChunkSource {
    /// Page readers go by the chunk's metadata, and never ask.
    fn len(&self) -> u64 {
        u64::MAX
    }
}

impl ChunkReader for ChunkSource {
    type T = ChunkCursor;

    fn get_read(&self, start: u64) -> ParquetResult<ChunkCursor> {
        Ok(ChunkCursor { source: self.0.clone(), unread: Bytes::new(), next: start })
    }

    fn get_bytes(&self, start: u64, length: usize) -> ParquetResult<Bytes> {
        let bytes = self.0.get(start..start.saturating_add(length as u64));
        bytes.map_err(|error| ParquetError::General(error.0))
    }
}
