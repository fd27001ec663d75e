//! The one source of temporary files. They have no names, so the system removes them however the process ends.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::NamedTempFile;

/// Makes temporary files in one folder, which by default is the system's.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TempStore(Option<Arc<Path>>);

/// A file with no name, whose failures name its folder. They would otherwise seem to be an input's or an output's.
#[derive(Debug)]
pub struct TempFile {
    file: File,
    store: TempStore,
}

impl TempStore {
    /// Keeps its files in `folder`.
    pub fn new(folder: impl Into<PathBuf>) -> TempStore {
        TempStore(Some(folder.into().into()))
    }

    fn folder(&self) -> PathBuf {
        self.0.as_deref().map_or_else(std::env::temp_dir, Path::to_owned)
    }

    /// An empty file.
    pub fn file(&self) -> io::Result<TempFile> {
        let file = tempfile::tempfile_in(self.folder()).map_err(|error| self.blame(error))?;
        Ok(TempFile { file, store: self.clone() })
    }

    /// An empty file with a name, for a library that opens only paths. The name goes when it is dropped.
    pub fn named_file(&self) -> io::Result<NamedTempFile> {
        NamedTempFile::new_in(self.folder()).map_err(|error| self.blame(error))
    }

    /// A file with all that `stream` gives.
    pub fn copy_of(&self, mut stream: impl Read) -> io::Result<File> {
        let mut copy = self.file()?;
        io::copy(&mut stream, &mut copy).map(|_| copy.file)
    }

    /// Names the folder in the failure of one of its files.
    pub fn blame(&self, error: io::Error) -> io::Error {
        let cause = format!("the temporary folder {}: {error}", self.folder().display());
        io::Error::new(error.kind(), cause)
    }
}

impl TempFile {
    /// A second handle on the file, which shares its position.
    pub fn try_clone(&self) -> io::Result<File> {
        self.file.try_clone()
    }

    /// The file itself.
    pub fn into_file(self) -> File {
        self.file
    }
}

impl Write for TempFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).map_err(|error| self.store.blame(error))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for TempFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.file.read(buffer).map_err(|error| self.store.blame(error))
    }
}

impl Seek for TempFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to).map_err(|error| self.store.blame(error))
    }
}
