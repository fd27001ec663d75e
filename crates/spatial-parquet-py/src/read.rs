use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use arrow_array::RecordBatchIterator;
use arrow_schema::{ArrowError, Schema, SchemaRef};
use geoconvert::{Options, Table, engines};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyDict};
use spatial_parquet::geoschema::arrow::primary_column;
use spatial_parquet::{GeometryField, Query, Reader};
use spq_select::{Parts, from_parts, parts};

use crate::capsule::{Stream, export_schema};
use crate::errors::{to_python, value_error, warn};
use crate::options::for_reading;
use crate::order::Order;
use crate::query::{bbox_crs, selecting};
use crate::scan::Scan;

/// A row group's file, its index there, its size in bytes, and the values of the `key=value` folders above the file.
type RowGroup = (String, usize, u64, Vec<(String, Option<String>)>);

/// Open files and a query on them.
#[pyclass(frozen, module = "spatial_parquet._native")]
pub(crate) struct Dataset {
    paths: Vec<PathBuf>,
    table: Table,
    query: Query,
    /// The table's schema, with each CRS as engines are given it.
    schema: SchemaRef,
    /// The order of `rows=`, if it differs from the table's.
    order: Option<Order>,
    /// The warnings that were raised when the dataset was opened.
    warnings: Vec<String>,
}

/// Whether Ctrl-C has been pressed. A stream cannot raise, so the interrupt is put back, for Python to
/// raise as soon as the stream's consumer returns.
fn is_interrupted() -> bool {
    Python::attach(|py| {
        py.check_signals().is_err()
            && py.import("_thread").and_then(|thread| thread.call_method0("interrupt_main")).is_ok()
    })
}

/// The column by which rows are put in order, unless the user has asked for their numbers.
const NUMBERS: &str = "spatial_parquet:row";

fn check_range(table: &Table, last: u64) -> geoconvert::Result<()> {
    match engines::all_rows(table)? {
        rows if last < rows => Ok(()),
        rows => Err(geoconvert::Error::Usage(format!(
            "there is no row {last}: the table has {rows} rows, which count from 0"
        ))),
    }
}

fn warn_except(py: Python<'_>, warnings: &[String], raised: &[String]) -> PyResult<()> {
    let new: Vec<_> = warnings.iter().filter(|own| !raised.contains(own)).cloned().collect();
    warn(py, &new)
}

impl Dataset {
    fn scan(&self) -> Scan {
        Scan::new(self.schema.clone(), self.table.scan(), self.order.clone(), self.warnings.clone())
    }
}

#[pymethods]
impl Dataset {
    /// The warnings that an `earlier` dataset has raised are not raised again.
    #[new]
    #[pyo3(signature = (paths, selection, earlier = None, options = None))]
    fn new(
        py: Python<'_>,
        paths: Vec<PathBuf>,
        selection: &Bound<'_, PyDict>,
        earlier: Option<PyRef<'_, Dataset>>,
        options: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Dataset> {
        let mut query = crate::query::parse(selection)?;
        let Parts { rows, limit, number_column, .. } = parts(&query).clone();
        let numbers: Option<Vec<u64>> =
            selection.get_item("rows")?.map(|given| given.extract()).transpose()?.flatten();
        let order =
            numbers.filter(|numbers| Some(&numbers[..]) != rows.as_deref()).map(|numbers| Order {
                numbers: numbers.into(),
                limit: limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX),
            });
        if order.is_some() {
            let unlimited = from_parts(Parts { limit: None, ..parts(&query).clone() });
            query = unlimited.row_numbers(number_column.as_deref().unwrap_or(NUMBERS));
        }
        let options = options.map_or(Ok(Options::new()), for_reading)?;
        let options = selecting(options, query.clone(), bbox_crs(selection)?);
        let table = py.detach(|| Table::open(&paths, &options)).map_err(to_python)?;
        if let Some(&last) = rows.as_deref().and_then(<[u64]>::last) {
            py.detach(|| check_range(&table, last)).map_err(to_python)?;
        }
        let mut schema = engines::schema(&table.schema());
        if order.is_some() && number_column.is_none() {
            let shown: Vec<_> = (0..schema.fields().len() - 1).collect();
            schema = schema.project(&shown).map_err(value_error)?.into();
        }
        let warnings = table.scan().warnings();
        warn_except(py, &warnings, earlier.as_ref().map_or(&[][..], |own| &own.warnings))?;
        Ok(Dataset { paths, table, query, schema, order, warnings })
    }

    fn schema<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        export_schema(py, &self.schema)
    }

    /// The schema with no metadata of its own.
    fn fields<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        export_schema(py, &Schema::new(self.schema.fields().clone()))
    }

    /// A geometry column's GeoArrow JSON as the files have it, if engines are given another.
    fn stored_geoarrow(&self, name: &str) -> Option<String> {
        let geoarrow = |schema: &Schema| {
            Some(schema.field_with_name(name).ok()?.extension_type_metadata()?.to_owned())
        };
        geoarrow(&self.table.schema())
            .filter(|stored| Some(stored) != geoarrow(&self.schema).as_ref())
    }

    fn names(&self) -> Vec<String> {
        self.schema.fields().iter().map(|field| field.name().clone()).collect()
    }

    fn count(&self, py: Python<'_>) -> PyResult<u64> {
        let count = || {
            if self.order.is_none() {
                return self.table.count().map(|(rows, scan)| (rows, scan.warnings()));
            }
            let (mut scan, mut rows) = (self.scan(), 0);
            while let Some(batch) = scan.next_batch()? {
                rows += batch.num_rows() as u64;
            }
            Ok((rows, scan.new_warnings()))
        };
        let (rows, warnings) = py.detach(count).map_err(to_python)?;
        warn_except(py, &warnings, &self.warnings).map(|()| rows)
    }

    /// The same for two datasets that found the same files.
    fn version(&self) -> u64 {
        self.table.version()
    }

    /// The paths, without any secrets that their URLs hold.
    fn inputs(&self) -> Vec<String> {
        self.paths.iter().map(spq_storage::display_name).collect()
    }

    fn is_planar(&self) -> bool {
        let schema = self.table.schema();
        let primary =
            primary_column(&schema).map(|column| GeometryField::from_field(schema.field(column)));
        primary.is_some_and(|own| own.is_ok_and(|own| own.edges.is_none()))
    }

    /// How many partitions are worth scanning side by side. Each opens the files again, so remote files get one.
    fn partition_count(&self) -> usize {
        const PARTITION_BYTES: u64 = 256 << 10;
        let bytes = self
            .table
            .as_spatial()
            .filter(|own| !own.is_remote())
            .map_or(0, |own| own.info().bytes);
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        (bytes / PARTITION_BYTES).clamp(1, cores as u64) as usize
    }

    fn primary_column(&self) -> Option<String> {
        let schema = self.table.schema();
        primary_column(&schema).map(|column| schema.field(column).name().clone())
    }

    fn stream(&self) -> PyResult<Stream> {
        let (mut scan, caller) = (self.scan(), std::thread::current().id());
        let mut next = move || {
            let batch =
                scan.next_batch().map_err(|error| ArrowError::ExternalError(error.into()))?;
            // Another thread must not wait for the GIL, which the caller may hold while it waits in turn.
            if std::thread::current().id() != caller {
                return Ok(batch);
            }
            if batch.is_none() {
                Python::attach(|py| warn(py, &scan.new_warnings()))
                    .map_err(|error| ArrowError::ExternalError(error.to_string().into()))?;
            } else if is_interrupted() {
                return Err(ArrowError::ComputeError("interrupted".to_owned()));
            }
            Ok(batch)
        };
        let batches = std::iter::from_fn(move || next().transpose());
        Ok(Stream::new(RecordBatchIterator::new(batches, self.schema.clone())))
    }

    fn batches(&self) -> Batches {
        Batches(self.scan().into())
    }

    /// Reads everything now, so that a failure is raised as its own class.
    fn collect(&self, py: Python<'_>) -> PyResult<Stream> {
        let (mut scan, mut batches) = (self.scan(), Vec::new());
        while let Some(batch) = py.detach(|| scan.next_batch()).map_err(to_python)? {
            batches.push(Ok(batch));
            py.check_signals()?;
        }
        warn(py, &scan.new_warnings())?;
        Ok(Stream::new(RecordBatchIterator::new(batches, scan.schema)))
    }

    /// One attribute of all rows, or with `selected` of the query's rows and with only the categories that they use.
    #[pyo3(signature = (name, selected = false))]
    fn column(&self, py: Python<'_>, name: String, selected: bool) -> PyResult<Stream> {
        // Any limit makes the reader drop unused categories.
        let rows = if selected { self.query.clone().limit(u64::MAX - 1) } else { Query::new() };
        let query = rows.columns([name]).without_geometry();
        Ok(Stream::new(
            py.detach(|| spatial_parquet::scan(&self.paths, &query))
                .map_err(to_python)?
                .into_arrow_reader(),
        ))
    }

    /// The row groups that may match. Raises unless the files are Spatial Parquet of one schema.
    fn row_groups(&self, py: Python<'_>) -> PyResult<Vec<RowGroup>> {
        // A table's reader of a single file lacks the columns of that file's `key=value` folders.
        let opened = self.table.as_spatial().filter(|reader| reader.info().files > 1);
        let list = || match opened {
            Some(reader) => reader.row_groups(&self.query),
            None => Reader::for_query(&self.paths, &self.query)?.row_groups(&self.query),
        };
        Ok(py
            .detach(list)
            .map_err(to_python)?
            .into_iter()
            .map(|group| (group.file, group.index, group.bytes, group.folders))
            .collect())
    }
}

/// An iterator of streams of one batch each.
#[pyclass(frozen, module = "spatial_parquet._native")]
pub(crate) struct Batches(Mutex<Scan>);

#[pymethods]
impl Batches {
    fn __iter__(own: Py<Self>) -> Py<Self> {
        own
    }

    fn __next__(&self, py: Python<'_>) -> PyResult<Option<Stream>> {
        let scan = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(batch) = py.detach(|| scan().next_batch()).map_err(to_python)? else {
            return warn(py, &py.detach(|| scan().new_warnings())).map(|()| None);
        };
        let schema = py.detach(|| scan().schema.clone());
        Ok(Some(Stream::new(RecordBatchIterator::new([Ok(batch)], schema))))
    }
}

#[pyfunction]
pub(crate) fn info(
    py: Python<'_>,
    paths: Vec<PathBuf>,
    options: &Bound<'_, PyDict>,
) -> PyResult<String> {
    let options = for_reading(options)?;
    let described = py.detach(|| geoconvert::describe(&paths, &options)).map_err(to_python)?;
    warn(py, &described.warnings).map(|()| described.to_json())
}

/// The numbers of files and of rows.
#[pyfunction]
pub(crate) fn index(folder: PathBuf, keywords: &Bound<'_, PyDict>) -> PyResult<(usize, u64)> {
    let options = for_reading(keywords)?;
    let index = || geoconvert::index_with(folder, &options);
    keywords.py().detach(|| spq_allocator::bounded(index)).map_err(to_python)
}
