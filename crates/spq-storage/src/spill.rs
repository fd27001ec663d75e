//! Bytes that do not fit in memory, which any thread may write to temporary files and read back by their range.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::{Mutex, OnceLock, PoisonError};

use bytes::Bytes;

use crate::source::read_at;
use crate::{Result, TempStore};

/// A file system lets one thread at a time write to a file, so threads are spread over this many.
const FILES: usize = 8;

/// Spilled bytes. Nothing is made on the disk until the first are put.
#[derive(Debug)]
pub struct SpillFile {
    store: TempStore,
    files: [Appended; FILES],
}

#[derive(Debug, Default)]
struct Appended {
    file: OnceLock<File>,
    len: Mutex<u64>,
}

/// Where a [`SpillFile`] has some bytes.
#[derive(Debug, Clone)]
pub struct SpillRange {
    file: usize,
    bytes: Range<u64>,
}

impl SpillRange {
    /// Its length in bytes.
    pub fn size(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    /// A part of the range, counted from its start.
    pub fn part(&self, range: Range<u64>) -> SpillRange {
        let start = self.bytes.start;
        SpillRange { file: self.file, bytes: start + range.start..start + range.end }
    }
}

impl SpillFile {
    /// Spills to files of `store`.
    pub fn new(store: TempStore) -> SpillFile {
        SpillFile { store, files: Default::default() }
    }

    /// Keeps `bytes` until this is dropped.
    pub fn put(&self, bytes: &[u8]) -> Result<SpillRange> {
        let number = rayon::current_thread_index().map_or(0, |thread| thread + 1) % FILES;
        let Appended { file, len } = &self.files[number];
        let mut len = len.lock().unwrap_or_else(PoisonError::into_inner);
        let mut file = match file.get() {
            Some(file) => file,
            None => self.store.file().map(|new| file.get_or_init(|| new.into_file()))?,
        };
        let written = file.seek(SeekFrom::Start(*len)).and_then(|_| file.write_all(bytes));
        written.map_err(|error| self.store.blame(error))?;
        *len += bytes.len() as u64;
        Ok(SpillRange { file: number, bytes: *len - bytes.len() as u64..*len })
    }

    /// The bytes that were put at `range`.
    pub fn get(&self, range: &SpillRange) -> Result<Bytes> {
        let Appended { file, len } = &self.files[range.file];
        // On Windows a read moves the position that a write goes by.
        let _no_write = cfg!(windows).then(|| len.lock());
        let file = file.get().ok_or(io::ErrorKind::NotFound.into());
        let bytes = file.and_then(|file| read_at(file, &range.bytes));
        Ok(bytes.map_err(|error| self.store.blame(error))?)
    }
}
