//! What a file's row groups are written to: its destination, with each page checksummed on the way.

use std::io::{self, Write};

use spq_storage::Destination;

use super::checksums::PageChecksums;
use crate::Error;

/// The `parquet` crate writes a few kilobytes at a time. This many bytes are gathered before they go on.
const BUFFER_BYTES: usize = 256 << 10;

pub(crate) struct Sink<'a> {
    pub destination: Box<dyn Destination + 'a>,
    pub checksums: PageChecksums,
    /// The bytes that the destination has been given.
    pub written: u64,
    buffer: Vec<u8>,
}

impl<'a> Sink<'a> {
    pub(crate) fn new(destination: Box<dyn Destination + 'a>) -> Sink<'a> {
        Sink { destination, checksums: PageChecksums::new(), written: 0, buffer: Vec::new() }
    }
}

impl Write for Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() >= BUFFER_BYTES {
            self.flush()?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.checksums.update(&self.buffer);
        self.written += self.buffer.len() as u64;
        let result = self.destination.write(&self.buffer);
        // Even after a failure, so that the few bytes that a dropped writer flushes go no further.
        self.buffer.clear();
        result.map_err(|error| io::Error::other(Error::from(error)))
    }
}

/// The destination's own error, if that is behind `error`.
pub(crate) fn unwrapped(error: spq_columns::Error) -> Error {
    match error {
        spq_columns::Error::Io(error) => error.downcast().unwrap_or_else(Error::from),
        other => other.into(),
    }
}
