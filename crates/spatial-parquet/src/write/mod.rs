//! The writer. Rows go through five steps, which [`pipeline`] joins and `docs/architecture.md` describes:
//!
//! 1. [`buffer`] measures them and holds them, up to the [`budget`].
//! 2. [`sort`] spills a full buffer as a sorted run,
//! 3. and merges the runs by ranges of keys that fit in memory.
//! 4. [`layout`] cuts pages and row groups.
//! 5. [`encode`] encodes a few row groups at once, and [`mod@file`] writes them in order.
//!
//! Each of these folders imports only from those before it.

mod batch_sorter;
mod budget;
mod buffer;
mod encode;
mod file;
mod input;
mod layout;
pub(crate) mod pipeline;
mod schema;
mod size;
mod sort;

use std::io::Write;
use std::path::{Path, PathBuf};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use rayon::{ThreadPool, ThreadPoolBuilder};
use spq_storage::{Change, Destination, Mode, Stream};

pub use self::batch_sorter::Sorter;
pub use self::file::WriteSummary;
use self::pipeline::Pipeline;
use crate::folder::{begin_append, update_index};
use crate::overview_writer::embed::Embedder;
use crate::overview_writer::folder::update_overviews;
use crate::overview_writer::levels::check_columns;
use crate::{Error, Result, WriteOptions};

/// Streams record batches into a file.
///
/// Geometry columns are binary columns of WKB marked `geoarrow.wkb`; see
/// [`GeometryField`](crate::GeometryField). The primary one is sorted and indexed. Nothing is complete
/// until [`finish`](Self::finish).
pub struct Writer<'a> {
    pool: Option<ThreadPool>,
    state: Pipeline<'a>,
    failed: bool,
    /// To be indexed at the end.
    folder: Option<(PathBuf, WriteOptions)>,
    embedder: Option<Embedder<'a>>,
}

impl<'a> Writer<'a> {
    /// Writes to `path`, replacing what is there only once the new file is whole and on disk. A writer
    /// that fails or is dropped leaves the path as it was.
    ///
    /// With [`max_file_size`](WriteOptions::max_file_size), `path` becomes a folder, which gets an index
    /// if that can be written. A folder that another writer changes meanwhile is not replaced.
    /// With the `object-store` feature it may be an `s3://`, `gs://` or `az://` URL.
    pub fn create(
        path: impl AsRef<Path>,
        schema: SchemaRef,
        options: WriteOptions,
    ) -> Result<Writer<'a>> {
        let path = path.as_ref();
        check_columns(&schema, options.overviews.as_deref().unwrap_or_default())?;
        let destination: Box<dyn Destination> = match options.max_file_size {
            _ if options.append => Box::new(begin_append(path, schema.clone())?),
            Some(_) if options.overwrite => Box::new(Change::begin(path, Mode::Replace)?),
            Some(_) => Box::new(Change::begin(path, Mode::Create)?),
            None => spq_storage::create(path, options.overwrite)?,
        };
        let folder = options.writes_folder().then(|| (path.to_owned(), options.clone()));
        Ok(Writer { folder, ..Writer::with_destination(destination, schema, options)? })
    }

    /// Writes to any stream, front to back.
    pub fn new(
        sink: impl Write + Send + 'a,
        schema: SchemaRef,
        options: WriteOptions,
    ) -> Result<Writer<'a>> {
        if options.writes_folder() {
            return Err(Error::argument(
                "appending, or a limit on the file size, needs a folder to write to, not a stream",
            ));
        }
        Writer::with_destination(Box::new(Stream(sink)), schema, options)
    }

    /// Writes to a destination of `spq-storage`, which may change in any release. It is for `geoconvert`.
    pub fn with_destination(
        destination: Box<dyn Destination + 'a>,
        schema: SchemaRef,
        options: WriteOptions,
    ) -> Result<Writer<'a>> {
        options.check()?;
        let pool =
            options.threads.map(|threads| ThreadPoolBuilder::new().num_threads(threads).build());
        check_columns(&schema, options.embedded_overviews().unwrap_or_default())?;
        let (embedder, destination) = Embedder::if_wanted(destination, &options)?;
        let state = Pipeline::new(schema, options, destination)?;
        Ok(Writer {
            pool: pool.transpose().map_err(std::io::Error::other)?,
            state,
            failed: false,
            folder: None,
            embedder,
        })
    }

    /// Adds rows. After an error the writer refuses to go on, so that no file lacks rows in silence.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.run(|state| state.write(batch))
    }

    /// What the user should be told of the rows so far: what the file will not keep, such as an order of
    /// categories on which the batches disagree, and whether the table is too wide for the memory budget.
    pub fn warnings(&self) -> Vec<String> {
        self.state.warnings()
    }

    /// Writes the remaining rows and the footer.
    pub fn finish(mut self) -> Result<WriteSummary> {
        let (embedder, folder) = (self.embedder.take(), self.folder.take());
        self.run(|state| {
            let mut summary = state.finish()?;
            summary.bytes += embedder.map_or(Ok(0), Embedder::finish)?;
            if let Some((folder, options)) = folder {
                update_index(&folder);
                // An append that seemed to fail would be made again.
                update_overviews(folder, &options)
                    .or_else(|error| if options.append { Ok(()) } else { Err(error) })?;
            }
            Ok(summary)
        })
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
