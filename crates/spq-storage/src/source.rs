use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use bytes::Bytes;

use crate::error::gone_since_listed;

/// Somewhere to get a file's bytes. The reader plans and merges the ranges; a source only fetches them.
pub trait Source: Send + Sync {
    /// What errors call the file.
    fn name(&self) -> &str;

    /// The file's size and its last `len` bytes, or all of them if it has fewer. Called once, first.
    fn read_tail(&self, len: u64) -> io::Result<(u64, Bytes)>;

    /// The bytes of each range. Ranges rise, do not overlap and lie inside the file.
    fn read_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>>;

    /// Whether a round trip costs more than some extra bytes. The reader then asks for more at once.
    fn is_remote(&self) -> bool {
        false
    }

    /// What `read_tail` took, if that was more than one request for the tail.
    fn opening(&self) -> Option<Opening> {
        None
    }
}

/// What it took to open a file on a server that lacks some kind of range.
#[derive(Debug, Clone, Copy)]
pub struct Opening {
    /// Requests made.
    pub requests: u64,
    /// Bytes fetched.
    pub bytes: u64,
    /// Whether those were the whole file, so that later reads fetch nothing.
    pub is_download: bool,
}

/// A file in memory.
pub struct Memory(pub Bytes);

impl Source for Memory {
    fn name(&self) -> &str {
        "(in memory)"
    }

    fn read_tail(&self, len: u64) -> io::Result<(u64, Bytes)> {
        let size = self.0.len() as u64;
        Ok((size, self.0.slice(size.saturating_sub(len) as usize..)))
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        Ok(ranges
            .iter()
            .map(|range| self.0.slice(range.start as usize..range.end as usize))
            .collect())
    }
}

/// A file on a disk.
pub struct LocalFile {
    name: String,
    path: PathBuf,
    /// `None` if it is opened anew for each read.
    file: Option<File>,
}

impl LocalFile {
    /// Unless it is kept open, it holds no handle between reads.
    pub fn open(path: &Path, keep_open: bool) -> io::Result<LocalFile> {
        let file = match keep_open {
            true => Some(File::open(path)?),
            false => path.metadata().map(|_| None)?,
        };
        Ok(LocalFile { name: path.display().to_string(), path: path.to_owned(), file })
    }

    pub(crate) fn named(self, name: &str) -> LocalFile {
        LocalFile { name: name.to_owned(), ..self }
    }

    fn with_file<T>(&self, read: impl FnOnce(&File) -> io::Result<T>) -> io::Result<T> {
        match &self.file {
            Some(file) => read(file),
            None => read(&File::open(&self.path).map_err(gone_since_listed)?),
        }
    }
}

impl From<File> for LocalFile {
    fn from(file: File) -> LocalFile {
        LocalFile { name: "(unnamed file)".to_owned(), path: PathBuf::new(), file: Some(file) }
    }
}

pub(crate) fn read_at(file: &File, range: &Range<u64>) -> io::Result<Bytes> {
    let mut bytes = vec![0; (range.end - range.start) as usize];
    let mut filled = 0;
    while filled < bytes.len() {
        let (rest, offset) = (&mut bytes[filled..], range.start + filled as u64);
        #[cfg(unix)]
        let read = std::os::unix::fs::FileExt::read_at(file, rest, offset);
        #[cfg(windows)]
        let read = std::os::windows::fs::FileExt::seek_read(file, rest, offset);
        match read {
            Ok(0) => {
                return Err(io::Error::new(
                    io::ErrorKind::UnexpectedEof,
                    "the file shrank while it was being read",
                ));
            }
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(bytes.into())
}

impl Source for LocalFile {
    fn name(&self) -> &str {
        &self.name
    }

    fn read_tail(&self, len: u64) -> io::Result<(u64, Bytes)> {
        self.with_file(|file| {
            let size = file.metadata()?.len();
            Ok((size, read_at(file, &(size.saturating_sub(len)..size))?))
        })
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        self.with_file(|file| ranges.iter().map(|range| read_at(file, range)).collect())
    }
}
