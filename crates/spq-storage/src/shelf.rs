//! Bytes put aside in unnamed temporary files, which the system removes however the process ends.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Mutex, OnceLock, PoisonError};

use bytes::Bytes;

use crate::source::read_at;
use crate::{Error, Result};

/// File systems let one thread at a time write to a file.
const FILES: usize = 8;

/// Any thread may put and get. No file is made until one is needed.
#[derive(Debug, Default)]
pub struct Shelf {
    folder: Option<PathBuf>,
    files: [Appended; FILES],
}

#[derive(Debug, Default)]
struct Appended {
    file: OnceLock<File>,
    len: Mutex<u64>,
}

/// Where a [`Shelf`] has some bytes.
#[derive(Debug, Clone)]
pub struct Spot {
    file: usize,
    bytes: Range<u64>,
}

impl Spot {
    /// How many bytes it has.
    pub fn size(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    /// Some of them, counted from its start.
    pub fn part(&self, range: Range<u64>) -> Spot {
        let start = self.bytes.start;
        Spot { file: self.file, bytes: start + range.start..start + range.end }
    }
}

impl Shelf {
    /// In `folder`, or else the system's temporary one.
    pub fn new(folder: Option<PathBuf>) -> Shelf {
        Shelf { folder, ..Shelf::default() }
    }

    fn folder(&self) -> PathBuf {
        self.folder.clone().unwrap_or_else(std::env::temp_dir)
    }

    fn failed(&self, error: io::Error) -> Error {
        Error::from(error).in_file(crate::temporary::name_of(&self.folder()))
    }

    /// Keeps `bytes` for as long as the shelf lives.
    pub fn put(&self, bytes: &[u8]) -> Result<Spot> {
        let number = rayon::current_thread_index().map_or(0, |thread| thread + 1) % FILES;
        let Appended { file, len } = &self.files[number];
        let mut len = len.lock().unwrap_or_else(PoisonError::into_inner);
        let append = || {
            let mut file = match file.get() {
                Some(file) => file,
                None => tempfile::tempfile_in(self.folder()).map(|new| file.get_or_init(|| new))?,
            };
            file.seek(SeekFrom::Start(*len))?;
            file.write_all(bytes)
        };
        append().map_err(|error| self.failed(error))?;
        *len += bytes.len() as u64;
        Ok(Spot { file: number, bytes: *len - bytes.len() as u64..*len })
    }

    /// What was put there.
    pub fn get(&self, spot: &Spot) -> Result<Bytes> {
        let Appended { file, len } = &self.files[spot.file];
        // There a read moves the position that a write goes by.
        let _no_write = cfg!(windows).then(|| len.lock());
        let file = file.get().ok_or(io::ErrorKind::NotFound.into());
        file.and_then(|file| read_at(file, &spot.bytes)).map_err(|error| self.failed(error))
    }
}
