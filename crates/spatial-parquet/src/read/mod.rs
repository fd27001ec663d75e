//! Reading: the footer prunes row groups, the page index prunes pages, and decoded geometry prunes rows.

mod fetch;
mod file;
mod footer;
mod geometry;
mod index;
mod info;
mod ordinary;
mod pipeline;
mod plan;
mod query;
mod rows;
mod scan;
mod source;
mod task;
mod window;

use std::path::Path;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use bytes::Bytes;

pub use self::fetch::ReadStats;
use self::file::OpenFile;
pub use self::info::{ColumnInfo, GeometryInfo, Info};
pub use self::query::Query;
pub use self::scan::Scan;
pub use self::source::Source;
use self::source::{LocalFile, Memory};
pub use self::task::GeometryBatch;
use crate::Result;

/// An open file. Clones share it, and any number of scans may run at once.
#[derive(Clone)]
pub struct Reader {
    files: Arc<[Arc<OpenFile>]>,
    schema: SchemaRef,
}

impl Reader {
    /// Opens a file and checks its footer.
    pub fn open(path: impl AsRef<Path>) -> Result<Reader> {
        Reader::from_source(LocalFile::open(path.as_ref())?)
    }

    /// Opens a file by its handle.
    pub fn from_file(file: std::fs::File) -> Result<Reader> {
        Reader::from_source(LocalFile::from(file))
    }

    /// Opens a file that is in memory.
    pub fn from_bytes(bytes: impl Into<Bytes>) -> Result<Reader> {
        Reader::from_source(Memory(bytes.into()))
    }

    /// Opens a file wherever `source` finds its bytes.
    pub fn from_source(source: impl Source + 'static) -> Result<Reader> {
        let file = OpenFile::open(Box::new(source))?;
        Ok(Reader { schema: file.schema.clone(), files: [Arc::new(file)].into() })
    }

    /// The columns, with geometry as `geoarrow.wkb`.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// What the footer says. This reads nothing more.
    pub fn info(&self) -> Info {
        info::describe(self)
    }

    /// The matching rows, with geometry as little-endian ISO WKB.
    pub fn scan(&self, query: &Query) -> Result<Scan<RecordBatch>> {
        Scan::new(self, query, scan::RECORD_BATCHES)
    }

    /// The matching rows, with the primary geometry as the arrays that the pages decode to.
    pub fn scan_coordinates(&self, query: &Query) -> Result<Scan<GeometryBatch>> {
        Scan::new(self, query, scan::GEOMETRY_BATCHES)
    }

    /// The number of matching rows, and what counting them read. It reads no attributes, and with no
    /// window it reads no pages.
    pub fn count(&self, query: &Query) -> Result<(u64, ReadStats)> {
        let mut scan = self.scan(&query.clone().geometry_only().without_geometry())?;
        let rows = match query.bbox {
            Some(_) => {
                scan.by_ref().map(|batch| Ok(batch?.num_rows() as u64)).sum::<Result<u64>>()?
            }
            None => self
                .files
                .iter()
                .map(|file| file.rows())
                .sum::<u64>()
                .min(query.limit.unwrap_or(u64::MAX)),
        };
        Ok((rows, scan.stats()))
    }
}

impl std::fmt::Debug for Reader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.files.iter().map(|file| file.name())).finish()
    }
}
