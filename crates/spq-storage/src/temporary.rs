//! A file with no name, whose failures name its folder. They would otherwise seem to be an input's or an output's.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

/// What errors call a folder of temporary files.
pub(crate) fn name_of(folder: &Path) -> String {
    format!("the temporary folder {}", folder.display())
}

/// In the system's temporary folder, which removes it however the process ends.
pub struct Temporary(File);

impl Temporary {
    /// An empty one.
    pub fn new() -> io::Result<Temporary> {
        tempfile::tempfile().map(Temporary).map_err(Temporary::blame)
    }

    /// One with all that `stream` gives.
    pub fn copy_of(mut stream: impl Read) -> io::Result<Temporary> {
        let mut copy = Temporary::new()?;
        io::copy(&mut stream, &mut copy).map(|_| copy)
    }

    /// Names the folder in the failure of such a file.
    pub fn blame(error: io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("{}: {error}", name_of(&std::env::temp_dir())))
    }

    /// The file itself.
    pub fn into_file(self) -> File {
        self.0
    }
}

impl Write for Temporary {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).map_err(Temporary::blame)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for Temporary {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(Temporary::blame)
    }
}

impl Seek for Temporary {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.seek(to).map_err(Temporary::blame)
    }
}
