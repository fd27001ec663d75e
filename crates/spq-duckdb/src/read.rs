//! The table function.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use arrow_schema::{DataType, FieldRef, Schema, SchemaRef};
use spatial_parquet::geoschema::Kind;
use spatial_parquet::geoschema::arrow::primary_column;
use spatial_parquet::{Bbox, ColumnInfo, Crs, Filter, Query, Reader};
use spq_columns::Views;
use spq_select::{Parts, Selection, from_parts, parts};
use spq_storage::FileSystem;

use crate::arguments::{self, mask, window};
use crate::file_names::{self, FileNames};
use crate::pruning::{self, Expression};
use crate::reading::{Reading, Route};
use crate::{Argument, Host, types, warn};

/// The named arguments. `filter` is another name for `where`, which SQL makes users quote.
pub(crate) const NAMED: [&str; 6] = ["bbox", "exact", "intersects", "where", "filter", "filename"];

/// The stored bytes that justify one more of DuckDB's threads.
const THREAD_BYTES: u64 = 128 << 10;

/// A call of the table function after binding, before DuckDB has said which columns it needs.
pub(crate) struct Bound {
    host: Host,
    paths: Vec<PathBuf>,
    stamps: Option<Vec<Stamp>>,
    reader: Reader,
    has_run: AtomicBool,
    query: Query,
    /// What DuckDB will test the rows by.
    conditions: Mutex<Vec<Expression>>,
    has_file_names: bool,
    /// The table's columns, in the types that DuckDB is given.
    pub schema: SchemaRef,
    /// An estimate of the matching rows, which may be too low.
    pub rows: u64,
    /// The stored size of the row groups that may match.
    bytes: u64,
}

/// A file's length, and when it was changed and made.
type Stamp = (u64, SystemTime, Option<SystemTime>);

/// The stamp of each path, or `None` unless all are files on a disk.
fn stamps(paths: &[PathBuf]) -> Option<Vec<Stamp>> {
    let stamp = |path: &PathBuf| {
        let file = path.metadata().ok().filter(|own| own.is_file())?;
        Some((file.len(), file.modified().ok()?, file.created().ok()))
    };
    paths.iter().map(stamp).collect()
}

/// DuckDB's file system, in the API that lends it.
pub(crate) type Files<'a> = Option<&'a Arc<dyn FileSystem>>;

fn open(paths: &[PathBuf], query: &Query, files: Files) -> spatial_parquet::Result<Reader> {
    let Some(files) = files else { return Reader::for_query(paths, query) };
    let paths: Vec<_> = paths.iter().map(PathBuf::as_path).collect();
    Reader::try_from((spq_storage::find_with(&paths, files)?, query))
}

/// The share of `extent` that lies in `window`.
fn share(window: Bbox, extent: Bbox) -> f64 {
    let along = |[low, high]: [f64; 2], [first, last]: [f64; 2]| {
        Some((high.min(last) - low.max(first)) / (last - first))
            .filter(|share| (0.0..1.0).contains(share))
            .unwrap_or(1.0)
    };
    along([window.xmin, window.xmax], [extent.xmin, extent.xmax])
        * along([window.ymin, window.ymax], [extent.ymin, extent.ymax])
}

fn route(field: &FieldRef, column: Option<&ColumnInfo>) -> Route {
    let is_plain = matches!(field.data_type(), DataType::Utf8View | DataType::Binary)
        && field.extension_type_name().is_none();
    match column.and_then(|own| own.geometry.as_ref()).map(|own| &own.types) {
        Some(Some(types)) if types.iter().all(|own| own.kind != Kind::GeometryCollection) => {
            Route::ZeroCopy
        }
        Some(_) => Route::CheckedZeroCopy,
        None if is_plain => Route::ZeroCopy,
        None => Route::Imported,
    }
}

/// The reader knows a CRS only by its spelling, and a mask from DuckDB may spell the file's another way.
fn with_mask_checked(query: &Query, reader: &Reader) -> Result<Query> {
    let query = parts(query).clone();
    Selection::new(&query, &reader.schema(), geoconvert::geoformats::same_crs)?;
    Ok(from_parts(Parts { mask: query.mask.map(|mask| mask.crs(Crs::Unknown)), ..query }))
}

fn switch(name: &str, value: &Argument) -> Result<bool> {
    value
        .text()
        .and_then(|text| text.parse().ok())
        .with_context(|| format!("{name} must be true or false"))
}

fn columns_of(reader: &Reader, host: Host, has_file_names: bool) -> Result<Schema> {
    let stored = types::for_duckdb(&reader.schema(), host)?;
    let names = has_file_names.then(|| file_names::field().into());
    Ok(Schema::new(Vec::from_iter(stored.fields().iter().cloned().chain(names))))
}

impl Bound {
    pub(crate) fn new(
        host: Host,
        files: Files,
        paths: Option<Argument>,
        named: Vec<(&str, Argument)>,
    ) -> Result<Bound> {
        let paths = paths
            .as_ref()
            .and_then(arguments::paths)
            .context("the first argument must be a path or a list of paths")?;
        let (mut query, mut bbox) =
            (from_parts(Parts { views: Views::TopLevel, ..Parts::default() }), None);
        let is_given =
            |name| named.iter().any(|(own, value)| *own == name && value.text() != Some("false"));
        ensure!(
            !is_given("exact") || is_given("bbox") || is_given("intersects"),
            "exact needs a bbox"
        );
        let mut has_file_names = false;
        for (name, value) in &named {
            query = match *name {
                "bbox" => query.bbox(
                    *bbox.insert(window(value).context("bbox must be [xmin, ymin, xmax, ymax]")?),
                ),
                "exact" => query.exact(switch(name, value)?),
                "filename" => {
                    has_file_names = switch(name, value)?;
                    query
                }
                "intersects" => query.intersects(mask(value)?),
                _ => query.filter(Filter::parse(
                    value.text().with_context(|| format!("{name} must be text"))?,
                )?),
            };
        }
        let (stamps, reader) = (stamps(&paths), open(&paths, &query, files)?);
        let query = with_mask_checked(&query, &reader)?;
        let groups = reader.row_groups(&query)?;
        let (rows, bytes) =
            groups.iter().fold((0, 0), |(rows, bytes), own| (rows + own.rows, bytes + own.bytes));
        let info = reader.info();
        let evenly = bbox
            .zip(info.extent)
            .map(|(bbox, extent)| (share(bbox, extent) * info.rows as f64).ceil() as u64);
        Ok(Bound {
            host,
            paths,
            stamps,
            schema: columns_of(&reader, host, has_file_names)?.into(),
            has_run: false.into(),
            conditions: Mutex::default(),
            has_file_names,
            query,
            bytes,
            rows: evenly.map_or(rows, |own| own.min(rows)),
            reader,
        })
    }

    /// Lets the scan skip rows of which some of `conditions` is not true.
    pub(crate) fn prune_by(&self, conditions: Vec<Expression>) {
        *self.conditions.lock().unwrap_or_else(PoisonError::into_inner) = conditions;
    }

    /// How many threads DuckDB should give the scan. More would find nothing to do.
    pub(crate) fn most_threads(&self) -> u64 {
        self.bytes / THREAD_BYTES + 1
    }

    /// A reader of the files as they are now. For remote files the first run reuses the bound reader, to save requests.
    fn current(&self, files: Files) -> Result<Reader> {
        let is_first = !self.has_run.swap(true, Relaxed);
        let is_unchanged = || self.stamps.is_some() && self.stamps == stamps(&self.paths);
        if !self.host.reuses_plans || is_first && self.reader.is_remote() || is_unchanged() {
            return Ok(self.reader.clone());
        }
        let reader = open(&self.paths, &self.query, files)?;
        ensure!(
            columns_of(&reader, self.host, self.has_file_names)? == *self.schema,
            "the files' columns have changed since the statement was prepared"
        );
        Ok(reader)
    }

    /// Starts a scan of `columns`, which are positions in the schema.
    pub(crate) fn start(&self, files: Files, columns: &[usize]) -> Result<Reading> {
        let (reader, schema) =
            (self.current(files)?, SchemaRef::new(self.schema.project(columns)?));
        // DuckDB may bind a query several times, but starts it once.
        warn(reader.warnings().into_iter().chain(reader.window_warning(&self.query)));
        let described = reader.info().columns;
        let stored = columns.iter().filter_map(|&column| Some(&described.get(column)?.name));
        let conditions = self.conditions.lock().unwrap_or_else(PoisonError::into_inner);
        let mut query = pruning::narrowed(&self.query, &conditions, &reader).columns(stored);
        let names_place = columns.iter().position(|&column| column == described.len());
        let file_names = names_place.map(|place| FileNames::new(&reader, place)).transpose()?;
        if file_names.is_some() {
            query = query.row_numbers(file_names::NUMBERS);
        }
        if !primary_column(&reader.schema()).is_some_and(|primary| columns.contains(&primary)) {
            query = query.without_geometry();
        }
        // DuckDB's threads do the decoding.
        let query = if reader.is_remote() { query } else { query.threads(1) };
        let routes = schema
            .fields()
            .iter()
            .zip(columns)
            .map(|(field, &column)| route(field, described.get(column)))
            .collect();
        // A scan that waits on the network reads ahead by itself.
        let threads = if reader.is_remote() { 1 } else { self.host.threads };
        Ok(Reading::new(reader.scan(&query)?, schema, routes, file_names, threads))
    }
}
