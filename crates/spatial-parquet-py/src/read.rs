use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use arrow_array::{RecordBatch, RecordBatchIterator};
use arrow_schema::{ArrowError, Schema, SchemaRef};
use geoconvert::{Options, Table, engines};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyDict};
use sfc::{Curve, Key};
use spatial_parquet::geoschema::arrow::{WkbArray, primary_column};
use spatial_parquet::geoschema::wkb::summarize;
use spatial_parquet::{Bbox, GeometryField, Query, Reader};

use crate::capsule::{Stream, export_schema, import_stream};
use crate::errors::{to_python, value_error, warn};

/// Its file, its position there, its bytes, and the values of the columns that come from folders.
type RowGroup = (String, usize, u64, Vec<(String, Option<String>)>);

/// Open files and a query on them.
#[pyclass(frozen, module = "spatial_parquet._native")]
pub(crate) struct Dataset {
    paths: Vec<PathBuf>,
    table: Table,
    query: Query,
    /// The table's, as engines are given it.
    schema: SchemaRef,
    /// Those of opening, which have been raised.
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

#[pymethods]
impl Dataset {
    #[new]
    fn new(
        py: Python<'_>,
        paths: Vec<PathBuf>,
        selection: &Bound<'_, PyDict>,
    ) -> PyResult<Dataset> {
        let query = crate::query::parse(selection)?;
        let options = Options::new().query(query.clone());
        let table = py.detach(|| Table::open(&paths, &options)).map_err(to_python)?;
        let warnings = table.scan().warnings();
        warn(py, &warnings)?;
        Ok(Dataset { paths, schema: engines::schema(&table.schema()), table, query, warnings })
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
        self.table.schema().fields().iter().map(|field| field.name().clone()).collect()
    }

    fn count(&self, py: Python<'_>) -> PyResult<u64> {
        py.detach(|| self.table.count().map(|(rows, _)| rows)).map_err(to_python)
    }

    /// The same for two datasets that found the same files.
    fn version(&self) -> u64 {
        self.table.version()
    }

    /// With no secrets.
    fn inputs(&self) -> Vec<String> {
        self.paths.iter().map(spq_storage::display_name).collect()
    }

    fn is_planar(&self) -> bool {
        let schema = self.table.schema();
        let primary =
            primary_column(&schema).map(|column| GeometryField::from_field(schema.field(column)));
        primary.is_some_and(|own| own.is_ok_and(|own| own.edges.is_none()))
    }

    /// How many shares are worth scanning side by side. Each opens the files again, which is slow far away.
    fn most_shares(&self) -> usize {
        const SHARE_BYTES: u64 = 256 << 10;
        let bytes = self
            .table
            .as_spatial()
            .filter(|own| !own.is_remote())
            .map_or(0, |own| own.info().bytes);
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        (bytes / SHARE_BYTES).clamp(1, cores as u64) as usize
    }

    fn primary_column(&self) -> Option<String> {
        let schema = self.table.schema();
        primary_column(&schema).map(|column| schema.field(column).name().clone())
    }

    fn stream(&self) -> PyResult<Stream> {
        let (scan, caller) = (self.table.scan(), std::thread::current().id());
        // Another thread must not wait for the GIL, which the caller may hold while it waits in turn.
        let batches = scan.map(move |batch| {
            match std::thread::current().id() == caller && is_interrupted() {
                true => Err(ArrowError::ComputeError("interrupted".to_owned())),
                false => batch.map_err(|error| ArrowError::ExternalError(error.into())),
            }
        });
        Ok(Stream::new(RecordBatchIterator::new(batches, self.schema.clone())))
    }

    fn batches(&self) -> Batches {
        Batches(self.table.scan().into(), self.schema.clone())
    }

    /// Reads everything now, so that a failure is raised as its own class.
    fn collect(&self, py: Python<'_>) -> PyResult<Stream> {
        let (mut scan, mut batches) = (self.table.scan(), Vec::new());
        while let Some(batch) = py.detach(|| scan.next()) {
            batches.push(Ok(batch.map_err(to_python)?));
            py.check_signals()?;
        }
        let mut warnings = scan.warnings();
        warnings.retain(|warning| !self.warnings.contains(warning));
        warn(py, &warnings)?;
        Ok(Stream::new(RecordBatchIterator::new(batches, self.schema.clone())))
    }

    /// One attribute of all rows, whatever the query, or of the first so many.
    #[pyo3(signature = (name, limit = None))]
    fn column(&self, name: String, limit: Option<u64>) -> PyResult<Stream> {
        let query =
            Query::new().columns([name]).without_geometry().limit(limit.unwrap_or(u64::MAX));
        Ok(Stream::new(
            spatial_parquet::scan(&self.paths, &query).map_err(to_python)?.into_arrow_reader(),
        ))
    }

    /// Raises unless the files are Spatial Parquet of one schema.
    fn row_groups(&self) -> PyResult<Vec<RowGroup>> {
        let reader =
            self.table.as_spatial().cloned().map_or_else(|| Reader::open_all(&self.paths), Ok);
        Ok(reader
            .map_err(to_python)?
            .row_groups(&self.query)
            .map_err(to_python)?
            .into_iter()
            .map(|group| (group.file, group.index, group.bytes, group.folders))
            .collect())
    }
}

/// An iterator of streams of one batch each.
#[pyclass(frozen, module = "spatial_parquet._native")]
pub(crate) struct Batches(Mutex<geoconvert::Scan>, SchemaRef);

#[pymethods]
impl Batches {
    fn __iter__(own: Py<Self>) -> Py<Self> {
        own
    }

    fn __next__(&self, py: Python<'_>) -> PyResult<Option<Stream>> {
        let next = py.detach(|| self.0.lock().unwrap_or_else(PoisonError::into_inner).next());
        let alone = |batch| Stream::new(RecordBatchIterator::new([Ok(batch)], self.1.clone()));
        Ok(next.transpose().map_err(to_python)?.map(alone))
    }
}

#[pyfunction]
pub(crate) fn info(py: Python<'_>, paths: Vec<PathBuf>) -> PyResult<String> {
    let described =
        py.detach(|| geoconvert::describe(&paths, &Options::new())).map_err(to_python)?;
    warn(py, &described.warnings).map(|()| described.to_json())
}

/// The numbers of files and of rows.
#[pyfunction]
pub(crate) fn index(py: Python<'_>, folder: PathBuf) -> PyResult<(usize, u64)> {
    py.detach(|| geoconvert::index(folder)).map_err(to_python)
}

/// For each row of a table whose one column is WKB, 16 bytes that sort along the Hilbert curve.
#[pyfunction]
pub(crate) fn hilbert_keys(table: &Bound<'_, PyAny>) -> PyResult<Vec<u8>> {
    let batches: Vec<RecordBatch> =
        import_stream(table)?.collect::<Result<_, _>>().map_err(value_error)?;
    table.py().detach(|| {
        let mut keys = Vec::new();
        for batch in batches {
            let wkb = batch
                .columns()
                .first()
                .and_then(|array| WkbArray::new(array))
                .ok_or_else(|| value_error("the geometry must be binary WKB"))?;
            for wkb in wkb.iter() {
                let bbox = wkb
                    .map(summarize)
                    .transpose()
                    .map_err(value_error)?
                    .map_or(Bbox::EMPTY, |summary| summary.bbox);
                keys.extend(Key::new(&bbox.to_array(), Curve::Hilbert).place().to_be_bytes());
            }
        }
        Ok(keys)
    })
}
