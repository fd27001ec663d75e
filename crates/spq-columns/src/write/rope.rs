//! A chunk's bytes, in the pieces that they were made in.

use std::collections::VecDeque;
use std::io::{self, Read, Write};

use bytes::{Buf, Bytes};
use parquet::errors::Result;
use parquet::file::reader::{ChunkReader, Length};

/// Pieces of bytes that are read as one run, so that pages need not be copied together.
#[derive(Clone, Default)]
pub struct Rope {
    pieces: VecDeque<Bytes>,
    len: u64,
}

impl Rope {
    pub(super) fn push(&mut self, piece: Bytes) {
        self.len += piece.len() as u64;
        self.pieces.push_back(piece);
    }
}

impl Write for Rope {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.push(Bytes::copy_from_slice(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for Rope {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.pieces.pop_front_if(|piece| piece.is_empty()).is_some() {}
        self.pieces.front_mut().map_or(Ok(0), |piece| piece.reader().read(buffer))
    }
}

impl Length for Rope {
    fn len(&self) -> u64 {
        self.len
    }
}

impl ChunkReader for Rope {
    type T = Rope;

    fn get_read(&self, start: u64) -> Result<Rope> {
        let mut rest = self.clone();
        io::copy(&mut Read::by_ref(&mut rest).take(start), &mut io::sink())?;
        Ok(rest)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        let mut bytes = vec![0; length];
        self.get_read(start)?.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
