//! Input that can be read more than once, and from several places at a time.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use spq_storage::{Fetcher, LocalFile, TempStore};

use super::unnamed::Unnamed;
use crate::limits::{MAX_RECORD_BYTES, too_long};

const BUFFER: usize = 1 << 16;

#[derive(Clone)]
pub(crate) enum Input {
    /// A file that is opened again for each pass, so that thousands of inputs do not hold thousands of
    /// handles.
    Path(PathBuf, TempStore),
    /// An unnamed copy of a stream.
    Spooled(Unnamed),
}

impl Input {
    pub(crate) fn from_path(path: &Path, store: &TempStore) -> io::Result<Input> {
        let metadata = path.metadata()?;
        if metadata.is_dir() {
            Err(io::Error::new(io::ErrorKind::IsADirectory, "this is a folder, not a file"))
        } else if metadata.is_file() {
            Ok(Input::Path(path.to_owned(), store.clone()))
        } else {
            Input::spool(File::open(path)?, store)
        }
    }

    pub(crate) fn spool(stream: impl Read, store: &TempStore) -> io::Result<Input> {
        Input::unnamed(store.copy_of(stream)?.into(), store)
    }

    /// A temporary file that has been written to its end.
    pub(crate) fn unnamed(file: Arc<File>, store: &TempStore) -> io::Result<Input> {
        Unnamed::new(file, store).map(Input::Spooled)
    }

    /// Where copies of this input go.
    pub(crate) fn temp_store(&self) -> &TempStore {
        match self {
            Input::Path(_, store) => store,
            Input::Spooled(copy) => &copy.store,
        }
    }

    pub(crate) fn cursor(&self) -> io::Result<Cursor> {
        let (bytes, file) = match self {
            Input::Path(path, _) => {
                let file = File::open(path)?;
                (0..file.metadata()?.len(), file.into())
            }
            Input::Spooled(copy) => (copy.bytes.clone(), copy.file.clone()),
        };
        Ok(Cursor { file, start: bytes.start, position: 0, len: bytes.end - bytes.start })
    }

    pub(crate) fn fetcher(&self) -> spq_storage::Result<Arc<Fetcher>> {
        let file = match self {
            Input::Path(path, _) => LocalFile::open(path, false)?,
            Input::Spooled(copy) if copy.is_alone() => copy.file.try_clone()?.into(),
            Input::Spooled(copy) => copy.store.copy_of(self.buffered()?)?.into(),
        };
        Ok(Arc::new(Fetcher::open(Arc::new(file), 0)?))
    }

    pub(crate) fn buffered(&self) -> io::Result<BufReader<Cursor>> {
        Ok(BufReader::with_capacity(BUFFER, self.cursor()?))
    }

    /// Up to `len` bytes from the start.
    pub(crate) fn head(&self, len: u64) -> io::Result<Vec<u8>> {
        let mut head = Vec::new();
        self.cursor()?.take(len).read_to_end(&mut head)?;
        Ok(head)
    }
}

/// Reads a shared file from its own position, so that threads need no lock.
#[derive(Clone)]
pub(crate) struct Cursor {
    file: Arc<File>,
    start: u64,
    pub position: u64,
    pub len: u64,
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.len.saturating_sub(self.position).min(buffer.len() as u64);
        let (buffer, at) = (&mut buffer[..len as usize], self.start + self.position.min(self.len));
        #[cfg(unix)]
        let count = std::os::unix::fs::FileExt::read_at(&*self.file, buffer, at)?;
        #[cfg(windows)]
        let count = std::os::windows::fs::FileExt::seek_read(&*self.file, buffer, at)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Cursor {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(change) => self.position.checked_add_signed(change),
            SeekFrom::End(change) => self.len.checked_add_signed(change),
        };
        self.position = position.ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(self.position)
    }
}

/// Appends a record of `len` bytes. Memory grows only with what is really there, whatever `len` claims.
pub(crate) fn append_claimed(
    reader: &mut impl BufRead,
    mut len: u64,
    bytes: &mut Vec<u8>,
) -> crate::Result<()> {
    if len > MAX_RECORD_BYTES {
        return Err(too_long());
    }
    bytes.reserve(len.min(1 << 24) as usize);
    while len > 0 {
        let ready = reader.fill_buf()?;
        let taken = len.min(ready.len() as u64) as usize;
        if taken == 0 {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        bytes.extend_from_slice(&ready[..taken]);
        reader.consume(taken);
        len -= taken as u64;
    }
    Ok(())
}
