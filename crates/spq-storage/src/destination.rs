//! Where a file's bytes go.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use crate::{Error, Result, WholeFile};

/// Dropped before `commit`, a destination leaves no trace if it can help it.
pub trait Destination: Send {
    /// Adds to the current file.
    fn write(&mut self, bytes: &[u8]) -> Result<()>;

    /// Adds the next `len` bytes of a temporary file.
    fn copy_from(&mut self, file: &mut dyn Read, len: u64) -> Result<()> {
        const PIECE_BYTES: u64 = 1 << 20;
        let mut piece = Vec::new();
        for start in (0..len).step_by(PIECE_BYTES as usize) {
            piece.resize(PIECE_BYTES.min(len - start) as usize, 0);
            file.read_exact(&mut piece)?;
            self.write(&piece)?;
        }
        Ok(())
    }

    /// Later bytes, if there are any, start another file.
    fn end_file(&mut self) -> Result<()> {
        Ok(())
    }

    /// Puts the files in their place.
    fn commit(&mut self) -> Result<()>;
}

/// Any writer, front to back.
pub struct Stream<W>(pub W);

impl<W: Write + Send> Destination for Stream<W> {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(self.0.write_all(bytes)?)
    }

    fn commit(&mut self) -> Result<()> {
        Ok(self.0.flush()?)
    }
}

/// A temporary file beside the target, synced and then renamed over it.
pub(super) struct AtomicFile {
    path: PathBuf,
    file: Option<WholeFile>,
}

impl AtomicFile {
    pub(super) fn create(path: &Path, overwrite: bool) -> Result<AtomicFile> {
        let file = match path.canonicalize() {
            _ if !overwrite => WholeFile::create_new(path),
            Ok(existing) if !existing.is_file() => {
                Err(io::Error::other("it exists and is not a regular file"))
            }
            _ => WholeFile::create(path),
        };
        let file = file.map_err(|error| Error::from(error).in_file(path.display()))?;
        Ok(AtomicFile { path: path.to_owned(), file: Some(file) })
    }

    fn named(&self, result: Option<io::Result<()>>) -> Result<()> {
        result.unwrap_or(Ok(())).map_err(|error| Error::from(error).in_file(self.path.display()))
    }
}

impl Destination for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let written = self.file.as_mut().map(|file| file.write_all(bytes));
        self.named(written)
    }

    fn commit(&mut self) -> Result<()> {
        let committed = self.file.take().map(WholeFile::commit);
        self.named(committed)
    }
}
