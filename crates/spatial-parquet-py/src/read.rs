use std::path::PathBuf;

use arrow_array::{RecordBatch, RecordBatchIterator};
use arrow_schema::ArrowError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use sfc::{Curve, Key};
use spatial_parquet::geoschema::arrow::WkbArray;
use spatial_parquet::geoschema::wkb::summarize;
use spatial_parquet::{Bbox, Query, Reader};

use crate::capsule::{Stream, export_schema, import_stream};
use crate::errors::{to_python, value_error};

/// Its file, its position there, and the values of the columns that come from folders.
type RowGroup = (String, usize, Vec<(String, Option<String>)>);

/// Open files and a query on them.
#[pyclass(frozen, module = "spatial_parquet._native")]
pub(crate) struct Dataset {
    reader: Reader,
    query: Query,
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
    #[pyo3(signature = (paths, bbox = None, columns = None, exact = false, row_group = None))]
    fn new(
        py: Python<'_>,
        paths: Vec<PathBuf>,
        bbox: Option<[f64; 4]>,
        columns: Option<Vec<String>>,
        exact: bool,
        row_group: Option<usize>,
    ) -> PyResult<Dataset> {
        let mut query =
            bbox.into_iter().map(Bbox::from).fold(Query::new().exact(exact), Query::bbox);
        query = row_group
            .into_iter()
            .fold(columns.into_iter().fold(query, Query::columns), Query::row_group);
        let reader = py.detach(|| Reader::open_all(&paths)).map_err(to_python)?;
        // A scan reads nothing until it is iterated, but checks the query.
        reader.scan(&query).map_err(to_python)?;
        Ok(Dataset { reader, query })
    }

    fn schema<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        export_schema(py, &self.reader.scan(&self.query).map_err(to_python)?.schema())
    }

    fn info(&self) -> String {
        self.reader.info().to_json()
    }

    fn stream(&self) -> PyResult<Stream> {
        let (scan, caller) =
            (self.reader.scan(&self.query).map_err(to_python)?, std::thread::current().id());
        let schema = scan.schema();
        // Another thread must not wait for the GIL, which the caller may hold while it waits in turn.
        let batches = scan.map(move |batch| {
            match std::thread::current().id() == caller && is_interrupted() {
                true => Err(ArrowError::ComputeError("interrupted".to_owned())),
                false => Ok(batch?),
            }
        });
        Ok(Stream::new(RecordBatchIterator::new(batches, schema)))
    }

    /// Reads everything now, so that a failure is raised as its own class.
    fn collect(&self, py: Python<'_>) -> PyResult<Stream> {
        let (mut scan, mut batches) =
            (self.reader.scan(&self.query).map_err(to_python)?, Vec::new());
        while let Some(batch) = py.detach(|| scan.next()) {
            batches.push(Ok(batch.map_err(to_python)?));
            py.check_signals()?;
        }
        Ok(Stream::new(RecordBatchIterator::new(batches, scan.schema())))
    }

    /// One attribute of all rows, whatever the query, or of the first so many.
    #[pyo3(signature = (name, limit = None))]
    fn column(&self, name: String, limit: Option<u64>) -> PyResult<Stream> {
        let query =
            Query::new().columns([name]).without_geometry().limit(limit.unwrap_or(u64::MAX));
        Ok(Stream::new(self.reader.scan(&query).map_err(to_python)?.into_arrow_reader()))
    }

    fn row_groups(&self) -> PyResult<Vec<RowGroup>> {
        Ok(self
            .reader
            .row_groups(&self.query)
            .map_err(to_python)?
            .into_iter()
            .map(|group| (group.file, group.index, group.folders))
            .collect())
    }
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
