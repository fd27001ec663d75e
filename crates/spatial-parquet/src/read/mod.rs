//! Reading: the footer prunes row groups, the page index prunes pages, and decoded geometry prunes rows.

#[cfg(feature = "object-store")]
mod async_reader;
mod dataset;
mod file;
mod footer;
mod geometry;
mod index;
mod info;
mod ordinary;
mod plan;
mod recent;
mod request;
mod rewritten;
mod scan;
mod task;
mod verify;
mod weight;
mod wkb;

use std::path::Path;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use bytes::Bytes;
use spq_select::{Catalog, Outline, around, parts};
use spq_storage::{Fetcher, Found, LocalFile, Memory, REMOTE_TAIL, ReadStats, Source};

#[cfg(feature = "object-store")]
pub use self::async_reader::AsyncReader;
use self::dataset::Dataset;
pub(crate) use self::dataset::common_schema;
pub use self::dataset::find_files;
use self::file::OpenFile;
pub use self::info::{ColumnInfo, GeometryInfo, Info, PageInfo, RowGroupInfo};
use self::request::Request;
pub use self::scan::Scan;
pub use self::task::GeometryBatch;
pub use self::verify::Verification;
use crate::{Query, Result};

/// An open file, or several as one table. Clones share it, and any number of scans may run at once.
#[derive(Clone)]
pub struct Reader {
    dataset: Arc<Dataset>,
}

impl Reader {
    /// Opens a file, or the files of a folder or a glob as [`find_files`](crate::find_files) lists them,
    /// and checks their footers. With the `object-store` feature, `path` may be an `http(s)://`,
    /// `s3://`, `gs://` or `az://` URL. For one query of a large folder, [`scan`](crate::scan) is quicker.
    pub fn open(path: impl AsRef<Path>) -> Result<Reader> {
        Reader::open_all(&[path])
    }

    /// Opens several of whatever [`open`](Self::open) takes, as one table. All files must have the same
    /// columns and CRSs; their layouts may differ, and so may nested types by nulls or added fields.
    /// `key=value` folders that lie below what all the paths share become columns.
    pub fn open_all(paths: &[impl AsRef<Path>]) -> Result<Reader> {
        let paths: Vec<_> = paths.iter().map(AsRef::as_ref).collect();
        Reader::from_catalog(&Catalog::of(spq_storage::find(&paths)?))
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
        let file = OpenFile::open(Fetcher::open(Arc::new(source), REMOTE_TAIL)?.into())?;
        Ok(Reader { dataset: Arc::new(Dataset::new(vec![file], &Catalog::default())?) })
    }

    /// The columns, with geometry as `geoarrow.wkb`.
    pub fn schema(&self) -> SchemaRef {
        self.dataset.schema.clone()
    }

    /// What the footer says. This reads nothing more.
    pub fn info(&self) -> Info {
        info::describe(&self.dataset)
    }

    /// What a user should know about the files, such as that their folder has lost one.
    pub fn warnings(&self) -> Vec<String> {
        self.dataset.warnings.clone()
    }

    /// The pages of the primary geometry, in order. This reads the page indexes.
    pub fn pages(&self) -> Result<Vec<PageInfo>> {
        info::pages(&self.dataset)
    }

    /// Why the query's window looks like a mistake, if it does: it misses the data, or has a latitude beyond
    /// a pole. This reads nothing more.
    pub fn window_warning(&self, query: &Query) -> Option<String> {
        let extent = around([info::bounds(&self.dataset), self.dataset.other_bounds]);
        parts(query).window_warning(&self.dataset.schema, extent.filter(|all| !all.is_empty()))
    }

    /// The row groups that may hold matching rows, by the footers alone.
    pub fn row_groups(&self, query: &Query) -> Result<Vec<RowGroupInfo>> {
        let request = Request::new(query, &self.dataset, false)?;
        let of_file = |file: &Arc<OpenFile>| {
            let value = |field: &arrow_schema::FieldRef| {
                let own =
                    file.folders.iter().rfind(|(key, _)| key.eq_ignore_ascii_case(field.name()));
                (field.name().clone(), own.and_then(|(_, value)| value.clone()))
            };
            let folders: Vec<_> = self.dataset.folders.fields().iter().map(value).collect();
            let name = file.name().to_owned();
            let info = |survivor: plan::Survivor| RowGroupInfo {
                file: name.clone(),
                index: survivor.group,
                rows: file.metadata.row_group(survivor.group).num_rows() as u64,
                bytes: file.metadata.row_group(survivor.group).compressed_size() as u64,
                folders: folders.clone(),
            };
            Ok(plan::surviving_groups(file, &request)?.into_iter().map(info).collect())
        };
        Ok(self.dataset.files.iter().map(of_file).collect::<Result<Vec<Vec<_>>>>()?.concat())
    }

    /// Checks every byte against the checksums, decodes every page, and compares each box in the index
    /// with its page's contents. A file that its folder has lost is a fault too. Damage to a footer is found earlier, on opening.
    pub fn verify(&self) -> Verification {
        verify::verify(&self.dataset)
    }

    /// The matching rows, with geometry as little-endian ISO WKB.
    pub fn scan(&self, query: &Query) -> Result<Scan<RecordBatch>> {
        Scan::new(&self.dataset, query, scan::RECORD_BATCHES)
    }

    /// The matching rows, with the primary geometry as the arrays that the pages decode to.
    pub fn scan_coordinates(&self, query: &Query) -> Result<Scan<GeometryBatch>> {
        Scan::new(&self.dataset, query, scan::GEOMETRY_BATCHES)
    }

    /// The number of matching rows, and what counting them read. It reads only what the query tests.
    pub fn count(&self, query: &Query) -> Result<(u64, ReadStats)> {
        let mut scan = self.scan(&query.clone().geometry_only().without_geometry())?;
        let rows = match scan.request.selects() {
            true => scan.by_ref().map(|batch| Ok(batch?.num_rows() as u64)).sum::<Result<u64>>()?,
            false => self
                .dataset
                .files
                .iter()
                .map(|file| file.rows())
                .sum::<u64>()
                .min(parts(query).limit.unwrap_or(u64::MAX)),
        };
        Ok((rows, scan.stats()))
    }
}

/// For the crates above, which find files themselves or plan for an engine.
#[doc(hidden)]
impl Reader {
    pub fn from_catalog(catalog: &Catalog) -> Result<Reader> {
        Ok(Reader { dataset: Arc::new(Dataset::open(catalog)?) })
    }

    /// Leaves out files that can have no row for `query`.
    pub fn for_query(paths: &[impl AsRef<Path>], query: &Query) -> Result<Reader> {
        let paths: Vec<_> = paths.iter().map(AsRef::as_ref).collect();
        let mut catalog = Catalog::for_query(spq_storage::find(&paths)?, parts(query))?;
        let reader = Reader::from_catalog(&catalog)?;
        match catalog.widen(parts(query), &reader.schema(), reader.folder_columns()) {
            true => Reader::from_catalog(&catalog),
            false => Ok(reader),
        }
    }

    pub fn is_remote(&self) -> bool {
        self.dataset.files.iter().any(|file| file.fetcher.is_remote())
    }

    pub fn from_found(file: &Found) -> Result<Reader> {
        let file = OpenFile::open(file.open(REMOTE_TAIL)?)?;
        Ok(Reader { dataset: Arc::new(Dataset::new(vec![file], &Catalog::default())?) })
    }

    /// How many of the columns come from folders.
    pub fn folder_columns(&self) -> usize {
        self.dataset.folders.fields().len()
    }

    pub fn outline(&self) -> Outline {
        info::outline(&self.dataset)
    }
}

/// The matching rows of what [`Reader::open_all`] takes. Files that a folder's index or `key=value`
/// folders rule out are not opened. An index that cannot be read is passed over.
pub fn scan(paths: &[impl AsRef<Path>], query: &Query) -> Result<Scan<RecordBatch>> {
    Reader::for_query(paths, query)?.scan(query)
}

impl std::fmt::Debug for Reader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.dataset.files.iter().map(|file| file.name())).finish()
    }
}
