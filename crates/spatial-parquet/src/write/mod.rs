//! Writing: rows are buffered, ordered, cut into pages and row groups, encoded and sealed.

mod buffer;
mod columns;
mod cut;
mod destination;
mod file;
mod row_group;
mod table;

use std::io::Write;
use std::path::Path;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use self::buffer::Buffer;
use self::destination::{AtomicFile, Destination, Stream};
pub(crate) use self::file::CREATED_BY;
use self::file::FileWriter;
use self::table::Table;
use crate::{Error, Result, Sort, WriteOptions};

/// More row groups at once would hold more memory and keep no more cores busy.
const ROW_GROUPS_AT_ONCE: usize = 4;

/// What a [`Writer`] wrote.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct WriteSummary {
    /// Rows.
    pub rows: u64,
    /// Vertices of the primary geometry column.
    pub vertices: u64,
    /// Bytes.
    pub bytes: u64,
}

/// Streams record batches into a file.
///
/// Geometry columns are binary columns of WKB marked `geoarrow.wkb`; see
/// [`GeometryField`](crate::GeometryField). The primary one is sorted and indexed. Nothing is complete
/// until [`finish`](Self::finish).
pub struct Writer<'a> {
    pool: Option<ThreadPool>,
    state: State<'a>,
    failed: bool,
}

struct State<'a> {
    table: Table,
    options: WriteOptions,
    buffer: Buffer,
    rows_taken: u64,
    output: FileWriter<'a>,
}

impl<'a> Writer<'a> {
    /// Writes to `path`, replacing what is there only once the new file is whole and on disk. A writer
    /// that fails or is dropped leaves the path as it was.
    pub fn create(
        path: impl AsRef<Path>,
        schema: SchemaRef,
        options: WriteOptions,
    ) -> Result<Writer<'a>> {
        Writer::with_destination(Box::new(AtomicFile::create(path.as_ref())?), schema, options)
    }

    /// Writes to any stream, front to back.
    pub fn new(
        sink: impl Write + Send + 'a,
        schema: SchemaRef,
        options: WriteOptions,
    ) -> Result<Writer<'a>> {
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
        let table = Table::new(schema)?;
        let output = FileWriter::new(destination, &table, &options)?;
        let state = State { table, options, buffer: Buffer::default(), rows_taken: 0, output };
        Ok(Writer { pool: pool.transpose().map_err(std::io::Error::other)?, state, failed: false })
    }

    /// Adds rows. After an error the writer refuses to go on, so that no file lacks rows in silence.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.run(|state| state.write(batch))
    }

    /// Writes the remaining rows and the footer.
    pub fn finish(mut self) -> Result<WriteSummary> {
        self.run(|state| {
            state.flush()?;
            state.output.finish()
        })
    }

    fn run<T: Send>(&mut self, work: impl FnOnce(&mut State<'a>) -> Result<T> + Send) -> Result<T> {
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

impl State<'_> {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.table.check(batch)?;
        let group = if self.options.sort == Sort::None { 1 } else { self.options.sort_group };
        let mut start = 0;
        while start < batch.num_rows() {
            let room =
                (self.buffer.len() + 1).max(self.options.row_group_rows).next_multiple_of(group);
            let to_group_end = group - self.buffer.len() % group;
            let most = if self.is_full() { to_group_end } else { room - self.buffer.len() };
            let len = most.min(batch.num_rows() - start);
            self.buffer.push(&self.table, batch.slice(start, len), self.rows_taken)?;
            self.rows_taken += len as u64;
            start += len;
            if self.is_full() && self.buffer.len().is_multiple_of(group) {
                self.flush()?;
            }
        }
        Ok(())
    }

    /// Whether the buffer holds most of a row group.
    fn is_full(&self) -> bool {
        cut::load(self.buffer.size(), &self.options) >= 0.75
    }

    fn flush(&mut self) -> Result<()> {
        let buffer = std::mem::take(&mut self.buffer);
        let order = buffer.order(&self.options)?;
        let groups = cut::row_groups(&buffer, &order, &self.options);
        let leaves = self.output.leaves();
        for wave in groups.chunks(ROW_GROUPS_AT_ONCE) {
            let encode =
                |group| row_group::encode(&self.table, &leaves, &self.options, &buffer, group);
            let encoded: Vec<_> = wave.par_iter().map(encode).collect();
            encoded.into_iter().try_for_each(|group| self.output.append(group?))?;
        }
        Ok(())
    }
}
