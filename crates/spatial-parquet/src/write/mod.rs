//! Writing: rows are buffered, ordered, cut into pages and row groups, encoded and sealed.

mod budget;
mod buffer;
mod columns;
mod cut;
mod destination;
mod file;
mod folder;
mod output;
mod pipeline;
mod row_group;
mod spill;
mod stored;
mod survey;
mod table;

use std::io::{self, Write};
use std::path::Path;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use rayon::{ThreadPool, ThreadPoolBuilder};

pub(crate) use self::destination::Destination;
use self::destination::{AtomicFile, Stream};
pub(crate) use self::file::CREATED_BY;
use self::folder::Folder;
use self::pipeline::Pipeline;
use self::table::Table;
use crate::location::as_url;
use crate::{Error, ErrorKind, Result, WriteOptions};

pub(crate) fn already_exists(name: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Io(io::ErrorKind::AlreadyExists), "it already exists").in_file(name)
}

/// What a [`Writer`] wrote.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct WriteSummary {
    /// Rows.
    pub rows: u64,
    /// Vertices of the primary geometry column.
    pub vertices: u64,
    /// Bytes, in all files.
    pub bytes: u64,
    /// Files.
    pub files: usize,
}

/// Streams record batches into a file.
///
/// Geometry columns are binary columns of WKB marked `geoarrow.wkb`; see
/// [`GeometryField`](crate::GeometryField). The primary one is sorted and indexed. Nothing is complete
/// until [`finish`](Self::finish).
pub struct Writer<'a> {
    pool: Option<ThreadPool>,
    state: Pipeline<'a>,
    failed: bool,
}

impl<'a> Writer<'a> {
    /// Writes to `path`, replacing what is there only once the new file is whole and on disk. A writer
    /// that fails or is dropped leaves the path as it was.
    ///
    /// With [`max_file_size`](WriteOptions::max_file_size), `path` becomes a folder. With the
    /// `object-store` feature it may be an `s3://` URL.
    pub fn create(
        path: impl AsRef<Path>,
        schema: SchemaRef,
        options: WriteOptions,
    ) -> Result<Writer<'a>> {
        let (path, as_folder) = (path.as_ref(), options.max_file_size.is_some());
        let destination: Box<dyn Destination> = match as_url(path) {
            #[cfg(feature = "object-store")]
            Some(url) => {
                Box::new(crate::remote::Upload::create(url, as_folder, options.overwrite)?)
            }
            #[cfg(not(feature = "object-store"))]
            Some(url) => return Err(crate::location::needs_feature(url)),
            None if !options.overwrite && path.exists() => {
                return Err(already_exists(path.display()));
            }
            None if as_folder => Box::new(Folder::create(path)?),
            None => Box::new(AtomicFile::create(path)?),
        };
        Writer::with_destination(destination, schema, options)
    }

    /// Writes to any stream, front to back.
    pub fn new(
        sink: impl Write + Send + 'a,
        schema: SchemaRef,
        options: WriteOptions,
    ) -> Result<Writer<'a>> {
        if options.max_file_size.is_some() {
            return Err(Error::argument(
                "a limit on the file size needs a folder to write to, not a stream",
            ));
        }
        Writer::with_destination(Box::new(Stream(sink)), schema, options)
    }

    fn with_destination(
        destination: Box<dyn Destination + 'a>,
        schema: SchemaRef,
        options: WriteOptions,
    ) -> Result<Writer<'a>> {
        options.check()?;
        let pool =
            options.threads.map(|threads| ThreadPoolBuilder::new().num_threads(threads).build());
        let state = Pipeline::new(Table::new(schema)?, options, destination)?;
        Ok(Writer { pool: pool.transpose().map_err(std::io::Error::other)?, state, failed: false })
    }

    /// Adds rows. After an error the writer refuses to go on, so that no file lacks rows in silence.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.run(|state| state.write(batch))
    }

    /// Writes the remaining rows and the footer.
    pub fn finish(mut self) -> Result<WriteSummary> {
        self.run(Pipeline::finish)
    }

    fn run<T: Send>(
        &mut self,
        work: impl FnOnce(&mut Pipeline<'a>) -> Result<T> + Send,
    ) -> Result<T> {
        if self.failed {
            return Err(Error::argument("the writer has already failed"));
        }
        let result = match &self.pool {
            Some(pool) => pool.install(|| work(&mut self.state)),
            None => work(&mut self.state),
        };
        self.failed = result.is_err();
        result
    }
}
