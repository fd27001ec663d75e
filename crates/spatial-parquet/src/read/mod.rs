//! The drivers of the core in `decode` that have files, the network and threads.

#[cfg(feature = "object-store")]
mod async_reader;
mod drawing;
pub(crate) mod files;
pub(crate) mod overviews;
pub(crate) mod scan;
mod verify;

use std::path::Path;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use bytes::Bytes;
use spq_catalog::Catalog;
use spq_select::{Outline, around, parts};
use spq_storage::{
    Fetcher, Found, Listing, LocalFile, Memory, REMOTE_TAIL, ReadStats, Source, Stream,
};

#[cfg(feature = "object-store")]
pub use self::async_reader::AsyncReader;
pub use self::drawing::{Drawing, GeneralisedScan};
use self::files::Files;
pub use self::files::find_files;
use self::overviews::{OpenBlock, Overviews};
pub use self::scan::{Scan, ScanJob};
pub use self::verify::Verification;
use crate::decode::file::OpenFile;
use crate::decode::output::{GEOMETRY_BATCHES, RECORD_BATCHES};
use crate::decode::request::Request;
use crate::decode::{info, plan};
use crate::overview::{manifest, plan::map_bounds};
use crate::overview_writer::levels::write_block;
use crate::{
    Bbox, Error, GeometryBatch, Info, OverviewInfo, PageInfo, Query, Result, RowGroupInfo,
    WriteOptions,
};

/// An open file, or several as one table. Clones share it, and any number of scans may run at once.
#[derive(Clone)]
pub struct Reader {
    files: Arc<Files>,
    overviews: Arc<Overviews>,
}

impl Reader {
    fn new(files: Files) -> Reader {
        Reader { files: files.into(), overviews: Arc::default() }
    }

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
        Reader::try_from(&Catalog::of(spq_storage::find(&paths)?))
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
        let fetcher = Fetcher::open(Arc::new(source), REMOTE_TAIL)?;
        Ok(Reader::new(Files::single(fetcher.into())?))
    }

    /// The columns, with geometry as `geoarrow.wkb`.
    pub fn schema(&self) -> SchemaRef {
        self.files.dataset.schema.clone()
    }

    /// What the footer says. This reads nothing more.
    pub fn info(&self) -> Info {
        info::describe(&self.files.dataset)
    }

    /// What a user should know about the files, such as that their folder has lost one.
    pub fn warnings(&self) -> Vec<String> {
        self.files.warnings.clone()
    }

    /// The pages of the primary geometry, in order. This reads the page indexes.
    pub fn pages(&self) -> Result<Vec<PageInfo>> {
        let of_files = self.files.dataset.files.iter().map(|file| self.files.pages_of(file));
        Ok(of_files.collect::<Result<Vec<_>>>()?.concat())
    }

    /// Why the query's window looks like a mistake, if it does: it misses the data, or has a latitude beyond
    /// a pole. This reads nothing more.
    pub fn window_warning(&self, query: &Query) -> Option<String> {
        let extent = around([info::bounds(&self.files.dataset), self.files.other_bounds]);
        parts(query)
            .window_warning(&self.files.dataset.schema, extent.filter(|all| !all.is_empty()))
    }

    /// The row groups that may hold matching rows, by the footers alone.
    pub fn row_groups(&self, query: &Query) -> Result<Vec<RowGroupInfo>> {
        let request = Request::new(query, &self.files.dataset, false)?;
        let of_file = |file: &Arc<OpenFile>| {
            let value = |field: &arrow_schema::FieldRef| {
                let own = self.files.folders[file.position]
                    .iter()
                    .rfind(|(key, _)| key.eq_ignore_ascii_case(field.name()));
                (field.name().clone(), own.and_then(|(_, value)| value.clone()))
            };
            let folders: Vec<_> = self.files.dataset.folders.fields().iter().map(value).collect();
            let name = file.name().to_owned();
            let info = |candidate: plan::CandidateGroup| RowGroupInfo {
                file: name.clone(),
                index: candidate.group,
                rows: file.metadata.row_group(candidate.group).num_rows() as u64,
                bytes: file.metadata.row_group(candidate.group).compressed_size() as u64,
                folders: folders.clone(),
            };
            Ok(plan::candidate_groups(file, &request)?.into_iter().map(info).collect())
        };
        Ok(self.files.dataset.files.iter().map(of_file).collect::<Result<Vec<Vec<_>>>>()?.concat())
    }

    /// Checks every byte against the checksums, decodes every page, and compares each box in the index
    /// with its page's contents. A file that its folder has lost is a fault too.
    /// Damage to a footer is found earlier, on opening.
    pub fn verify(&self) -> Verification {
        verify::verify(&self.files)
    }

    /// The matching rows, with geometry as little-endian ISO WKB.
    pub fn scan(&self, query: &Query) -> Result<Scan<RecordBatch>> {
        Scan::new(&self.files, query, RECORD_BATCHES)
    }

    /// The matching rows, with the primary geometry as the arrays that the pages decode to.
    pub fn scan_coordinates(&self, query: &Query) -> Result<Scan<GeometryBatch>> {
        Scan::new(&self.files, query, GEOMETRY_BATCHES)
    }

    /// The rows that draw the same picture as the matching ones, where a pixel is `resolution` wide in the data's units.
    ///
    /// Vertices are snapped to pixels of about that size. Smaller features become points, and those of one pixel merge
    /// if they agree in the query's columns. A last column, `count`, says how many features each row stands for. If the
    /// query names no columns, it gets those of the [overviews](Self::overviews). Overviews answer it if they have its
    /// columns and it tests only those and a window. Otherwise the exact rows are read.
    pub fn scan_generalised(&self, query: &Query, resolution: f64) -> Result<GeneralisedScan> {
        GeneralisedScan::new(self.draw(query, resolution)?, query, resolution)
    }

    /// What [`scan_generalised`](Self::scan_generalised) is made from.
    #[doc(hidden)]
    pub fn draw(&self, query: &Query, resolution: f64) -> Result<Drawing> {
        Drawing::new(&self.files, &self.overviews, query, resolution)
    }

    /// What the overviews hold, unless there are none that are true of the files. This reads their manifest.
    pub fn overviews(&self) -> Result<Option<OverviewInfo>> {
        Ok(manifest::describe(self.overviews.blocks(&self.files)?.iter().map(|own| &own.block)))
    }

    /// The box in which a map should look for rows, and the box that it should show at first.
    #[doc(hidden)]
    pub fn map_bounds(&self) -> Result<[Bbox; 2]> {
        let blocks = self.overviews.blocks(&self.files)?;
        Ok(map_bounds(&self.files.dataset, &Vec::from_iter(blocks.iter().map(|own| &own.block))))
    }

    /// The same table with the [overviews](WriteOptions::overviews) that `options` ask for, which are made now and kept in a
    /// temporary file.
    pub fn with_temporary_overviews(&self, options: &WriteOptions) -> Result<Reader> {
        let (file, columns) =
            (options.temp_store().file()?, options.overviews.clone().unwrap_or_default());
        let source = Arc::new(LocalFile::from(file.try_clone()?));
        let bytes = write_block(&self.files, None, &columns, options, &mut Stream(file))?;
        let mut open = OpenBlock::read(Fetcher::open(source, 0)?.into(), bytes, &Arc::default())?;
        open.block.positions = (0..self.files.dataset.files.len()).collect();
        Ok(Reader { files: self.files.clone(), overviews: Overviews::given(open).into() })
    }

    /// The number of matching rows, and what counting them read. It reads only what the query tests.
    pub fn count(&self, query: &Query) -> Result<(u64, ReadStats)> {
        let mut scan = self.scan(&query.clone().geometry_only().without_geometry())?;
        let rows = match scan.request.selects() {
            true => scan.by_ref().map(|batch| Ok(batch?.num_rows() as u64)).sum::<Result<u64>>()?,
            false => self
                .files
                .dataset
                .files
                .iter()
                .map(|file| file.rows())
                .sum::<u64>()
                .min(parts(query).limit.unwrap_or(u64::MAX)),
        };
        Ok((rows, scan.stats()))
    }

    /// Opens only those files of `paths` that may have rows for `query`, as [`scan`](crate::scan) does. Another
    /// query on this reader may miss the rows of the files that were left out.
    pub fn for_query(paths: &[impl AsRef<Path>], query: &Query) -> Result<Reader> {
        let paths: Vec<_> = paths.iter().map(AsRef::as_ref).collect();
        Reader::try_from((spq_storage::find(&paths)?, query))
    }

    /// Whether any of the files is on a server.
    pub fn is_remote(&self) -> bool {
        self.files.is_remote()
    }

    /// How many columns at the end of the schema come from `key=value` folders.
    pub fn folder_columns(&self) -> usize {
        self.files.dataset.folders.fields().len()
    }
}

/// Opens the files of a catalog as one table.
impl TryFrom<&Catalog> for Reader {
    type Error = Error;

    fn try_from(catalog: &Catalog) -> Result<Reader> {
        Ok(Reader::new(Files::open(catalog)?))
    }
}

/// Opens those files of a listing that may have rows for a query.
impl TryFrom<(Listing, &Query)> for Reader {
    type Error = Error;

    fn try_from((listing, query): (Listing, &Query)) -> Result<Reader> {
        let mut catalog = Catalog::for_query(listing, parts(query))?;
        let reader = Reader::try_from(&catalog)?;
        match catalog.widen(parts(query), &reader.schema(), reader.folder_columns()) {
            true => Reader::try_from(&catalog),
            false => Ok(reader),
        }
    }
}

/// Opens one file of a listing, with no columns from its folders.
impl TryFrom<&Found> for Reader {
    type Error = Error;

    fn try_from(file: &Found) -> Result<Reader> {
        Ok(Reader::new(Files::single(file.open(REMOTE_TAIL)?)?))
    }
}

/// What the footers say, in the terms that all formats share.
impl From<&Reader> for Outline {
    fn from(reader: &Reader) -> Outline {
        info::outline(&reader.files.dataset)
    }
}

/// The matching rows of what [`Reader::open_all`] takes. Files that a folder's index or `key=value`
/// folders rule out are not opened. An index that cannot be read is passed over.
pub fn scan(paths: &[impl AsRef<Path>], query: &Query) -> Result<Scan<RecordBatch>> {
    Reader::for_query(paths, query)?.scan(query)
}

impl std::fmt::Debug for Reader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.files.dataset.files.iter().map(|file| file.name())).finish()
    }
}
