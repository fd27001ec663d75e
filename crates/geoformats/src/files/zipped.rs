//! A zip in a temporary file, since GDAL cannot read one that was written without seeking.

use std::io::{self, Read, Seek, SeekFrom, Write};

use spq_storage::{TempFile, TempStore};
use zip::write::{SimpleFileOptions, ZipWriter};

/// A file that reports a write error only at the end. Otherwise the `zip` crate would print the error when
/// its writer is dropped.
struct DeferredErrorFile {
    file: TempFile,
    failure: Option<io::Error>,
}

impl Write for DeferredErrorFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.failure.is_none() {
            match self.file.write(bytes) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => {
                    self.failure = Some(error)
                }
                written => return written,
            }
        }
        // The `zip` crate computes sizes from the position, so that must still advance.
        self.file.seek_relative(bytes.len() as i64).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for DeferredErrorFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

/// A zip of named contents, to be read from its start.
pub(crate) fn zipped(
    files: Vec<(String, Box<dyn Read>)>,
    store: &TempStore,
) -> io::Result<TempFile> {
    let mut zip = ZipWriter::new(DeferredErrorFile { file: store.file()?, failure: None });
    for (name, mut contents) in files {
        zip.start_file(name, SimpleFileOptions::default())?;
        io::copy(&mut contents, &mut zip)?;
    }
    let DeferredErrorFile { mut file, failure } = zip.finish()?;
    failure.map_or_else(|| file.rewind().map(|()| file), Err)
}
