//! A chunk's bytes, in the pieces that they were made in.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::sync::Arc;

use bytes::{Buf, Bytes};
use parquet::errors::Result;
use parquet::file::reader::{ChunkReader, Length};
use spq_storage::Shelf;

use super::shelved::Shelved;

/// Bytes end to end.
#[derive(Clone, Default)]
pub struct Rope {
    pieces: VecDeque<Bytes>,
    /// Where all pieces go, if not into memory, and how many have been read from there.
    shelved: Option<(Shelved, usize)>,
    len: u64,
}

impl Rope {
    /// An empty one, which keeps its bytes on `shelf` if that is given.
    pub fn new(shelf: Option<Arc<Shelf>>) -> Rope {
        Rope { shelved: shelf.map(|shelf| (Shelved::new(shelf), 0)), ..Rope::default() }
    }

    pub(super) fn push(&mut self, piece: Bytes) -> io::Result<()> {
        self.len += piece.len() as u64;
        match &mut self.shelved {
            Some((shelved, _)) => drop(shelved.push(&piece)?),
            None => self.pieces.push_back(piece),
        }
        Ok(())
    }
}

impl Write for Rope {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.push(Bytes::copy_from_slice(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for Rope {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.pieces.pop_front_if(|piece| piece.is_empty()).is_some() {}
        while let Some((shelved, read)) = self.shelved.as_mut().filter(|_| self.pieces.is_empty())
            && let Some(piece) = shelved.get(*read)?
        {
            self.pieces.extend(Some(piece).filter(|piece| !piece.is_empty()));
            *read += 1;
        }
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
