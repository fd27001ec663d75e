use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use arrow_schema::Schema;
use arrow_schema::extension::EXTENSION_TYPE_NAME_KEY;
use geoconvert::{Report, geoformats};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use spatial_parquet::geoschema::arrow::PRIMARY_KEY;
use spatial_parquet::{Crs, GeometryField};
use spq_columns::value_type;

use crate::capsule::import_stream;
use crate::errors::{to_python, value_error, warn};
use crate::options::Keywords;

/// Rows and bytes written, and invalid rows skipped.
type Totals = (u64, u64, u64);

const POLL: Duration = Duration::from_millis(50);
/// How many polls an interrupted job gets to tidy up before it is left to finish doing so alone.
const POLLS_TO_STOP: u32 = 40;

/// Runs `work` on another thread without the GIL, while this one watches for Ctrl-C.
fn run(
    py: Python<'_>,
    keywords: Keywords,
    work: impl FnOnce(&Keywords) -> geoconvert::Result<Report> + Send + 'static,
) -> PyResult<Totals> {
    let (cancelled, waiter) = (keywords.cancelled.clone(), std::thread::current());
    let pool = (keywords.threads > 0)
        .then(|| rayon::ThreadPoolBuilder::new().num_threads(keywords.threads).build())
        .transpose()
        .map_err(value_error)?;
    let (sender, receiver) = std::sync::mpsc::sync_channel(1);
    std::thread::Builder::new().spawn(move || {
        let work = || work(&keywords);
        let _ = sender.send(if let Some(pool) = pool { pool.install(work) } else { work() });
        waiter.unpark();
    })?;
    let report = loop {
        match receiver.try_recv() {
            Ok(result) => break result.map_err(to_python)?,
            Err(std::sync::mpsc::TryRecvError::Empty) => {
                py.detach(|| std::thread::park_timeout(POLL))
            }
            Err(_) => return Err(PyRuntimeError::new_err("the writer's thread panicked")),
        }
        if let Err(interrupt) = py.check_signals() {
            cancelled.store(true, Relaxed);
            py.detach(move || drop(receiver.recv_timeout(POLL * POLLS_TO_STOP)));
            return Err(interrupt);
        }
    };
    warn(py, &report.warnings)?;
    Ok((report.rows, report.bytes, report.skipped))
}

/// Makes `geometry` the primary column, and marks it as WKB or WKT if nothing says what it is. With no name,
/// a binary column called `geometry` is marked so.
fn marked(schema: &Schema, geometry: Option<String>) -> PyResult<Schema> {
    let (name, mut schema) = (geometry.as_deref().unwrap_or("geometry"), schema.clone());
    let Ok(index) = schema.index_of(name) else {
        return geometry
            .map_or(Ok(schema), |name| Err(value_error(format!("there is no column `{name}`"))));
    };
    let mut fields = schema.fields().to_vec();
    let (data_type, is_unmarked) =
        (fields[index].data_type().clone(), fields[index].extension_type_name().is_none());
    let is_text = value_type(&data_type).is_string();
    if is_unmarked && (value_type(&data_type).is_binary() || is_text && geometry.is_some()) {
        let mut field = GeometryField::new(Crs::Unknown).to_field(name).with_data_type(data_type);
        if is_text {
            field.metadata_mut().insert(EXTENSION_TYPE_NAME_KEY, "geoarrow.wkt");
        }
        fields[index] = field.into();
    }
    if geometry.is_some()
        && !fields[index]
            .extension_type_name()
            .is_some_and(|kind| kind.starts_with("geoarrow.") || kind == "ogc.wkb")
    {
        return Err(value_error(format!("the column `{name}` is not geometry")));
    }
    schema.fields = fields.into();
    geometry
        .into_iter()
        .for_each(|name| drop(schema.metadata.insert(PRIMARY_KEY.to_owned(), name)));
    Ok(schema)
}

#[pyfunction]
pub(crate) fn write(
    data: &Bound<'_, PyAny>,
    path: PathBuf,
    geometry: Option<String>,
    keywords: &Bound<'_, PyDict>,
) -> PyResult<Totals> {
    let (keywords, batches) = (Keywords::parse(keywords)?, import_stream(data)?);
    let schema = std::sync::Arc::new(marked(&batches.schema(), geometry)?);
    run(data.py(), keywords, move |keywords| {
        let own = schema.clone();
        let relabelled =
            batches.map(move |batch| RecordBatch::try_new(own.clone(), batch?.into_parts().1));
        let reader = geoformats::Reader::from_arrow(
            RecordBatchIterator::new(relabelled, schema),
            "the data",
            &keywords.read,
        )?;
        geoconvert::convert_reader(reader, path, &keywords.options, |_| {
            !keywords.cancelled.load(Relaxed)
        })
    })
}

#[pyfunction]
pub(crate) fn convert(
    inputs: Vec<PathBuf>,
    output: PathBuf,
    selection: &Bound<'_, PyDict>,
    keywords: &Bound<'_, PyDict>,
) -> PyResult<Totals> {
    let mut parsed = Keywords::parse(keywords)?;
    parsed.options = parsed.options.query(crate::query::parse(selection)?);
    run(keywords.py(), parsed, move |keywords| {
        geoconvert::convert(&inputs, output, &keywords.options, |_| {
            !keywords.cancelled.load(Relaxed)
        })
    })
}
