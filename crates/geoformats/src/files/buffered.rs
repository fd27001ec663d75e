//! Where a writer's bytes go.

use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use spq_storage::{Destination, WholeFile, as_url};

use super::gzip::Gzip;
use crate::WriteOptions;

enum Target {
    /// Appears at its path whole, on commit, or not at all.
    File(WholeFile),
    /// An upload, which also appears whole or not at all.
    Store(Upload),
    Stream(Box<dyn Write + Send>),
    Gzip(Box<Gzip<Output>>),
}

struct Upload(Box<dyn Destination>);

/// The error without its file's name, which the caller adds.
fn to_io(error: spq_storage::Error) -> io::Error {
    spq_storage::Error { file: None, ..error }.into()
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).map(|()| bytes.len()).map_err(to_io)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) struct Output {
    target: BufWriter<Counted>,
}

struct Counted {
    target: Target,
    bytes: Arc<AtomicU64>,
}

impl Output {
    /// An output to a path or URL. It adds the number of bytes that it writes to `bytes`.
    pub(crate) fn file(
        path: &Path,
        bytes: &Arc<AtomicU64>,
        options: &WriteOptions,
    ) -> io::Result<Output> {
        let target = match path.canonicalize() {
            _ if as_url(path).is_some() => Target::Store(Upload(
                spq_storage::create(path, !options.keeps_existing).map_err(to_io)?,
            )),
            // A device or a pipe must be written to, not replaced.
            Ok(existing) if !existing.is_file() => {
                Target::Stream(Box::new(std::fs::File::create(path)?))
            }
            _ if options.keeps_existing => {
                Target::File(WholeFile::create_new(path)?.sparing_cache())
            }
            _ => Target::File(WholeFile::create(path)?.sparing_cache()),
        };
        Ok(Output::new(target, bytes))
    }

    /// As [`file`](Self::file), but a file on a disk gets a [name](Self::temporary_path) while it is written.
    pub(crate) fn named_file(
        path: &Path,
        bytes: &Arc<AtomicU64>,
        options: &WriteOptions,
    ) -> io::Result<Output> {
        let mut output = Output::file(path, bytes, options)?;
        if let Target::File(file) = &mut output.target.get_mut().target {
            file.give_name()?;
        }
        Ok(output)
    }

    /// Where a library that opens only paths may write this output itself.
    pub(crate) fn temporary_path(&self) -> Option<&Path> {
        match &self.target.get_ref().target {
            Target::File(file) => file.temporary_path(),
            _ => None,
        }
    }

    /// Counts what has been written through that path, and starts it on its way to the disk.
    pub(crate) fn note_foreign_writes(&mut self) -> io::Result<()> {
        if let Counted { target: Target::File(file), bytes } = self.target.get_mut() {
            bytes.store(file.note_foreign_writes()?, Relaxed);
        }
        Ok(())
    }

    pub(crate) fn stream(stream: Box<dyn Write + Send>, bytes: &Arc<AtomicU64>) -> Output {
        Output::new(Target::Stream(stream), bytes)
    }

    pub(crate) fn gzipped(self) -> io::Result<Output> {
        Ok(Output::new(Target::Gzip(Box::new(Gzip::new(self)?)), &Arc::default()))
    }

    fn new(target: Target, bytes: &Arc<AtomicU64>) -> Output {
        Output {
            target: BufWriter::with_capacity(1 << 16, Counted { target, bytes: bytes.clone() }),
        }
    }

    pub(crate) fn is_stream(&self) -> bool {
        matches!(self.target.get_ref().target, Target::Stream(_))
    }

    pub(crate) fn commit(self) -> io::Result<()> {
        Output::commit_all(vec![self])
    }

    /// Commits the outputs in this order. No file on a disk is renamed before all are synced.
    pub(crate) fn commit_all(mut outputs: Vec<Output>) -> io::Result<()> {
        outputs.iter_mut().try_for_each(Output::flush)?;
        let mut files = Vec::new();
        for output in outputs {
            match output.target.into_inner().map_err(io::IntoInnerError::into_error)?.target {
                Target::File(file) => files.push(file),
                Target::Store(mut upload) => upload.0.commit().map_err(to_io)?,
                Target::Stream(_) => {}
                Target::Gzip(encoder) => encoder.finish()?.commit()?,
            }
        }
        WholeFile::commit_all(files)
    }
}

impl Target {
    fn writer(&mut self) -> &mut dyn Write {
        match self {
            Target::File(file) => file,
            Target::Store(upload) => upload,
            Target::Stream(stream) => stream,
            Target::Gzip(encoder) => encoder,
        }
    }
}

impl Write for Counted {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.target.writer().write(bytes)?;
        self.bytes.fetch_add(count as u64, Relaxed);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.target.writer().flush()
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.target.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.target.flush()
    }
}
