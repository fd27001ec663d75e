use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use geoconvert::{Keywords, Report};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::capsule::import_stream;
use crate::errors::{to_python, warn};
use crate::options::parse;
use crate::query::{bbox_crs, selecting};

/// Rows and bytes written, and invalid rows skipped.
type Totals = (u64, u64, u64);

const POLL: Duration = Duration::from_millis(50);
/// How many polls an interrupted job gets to tidy up before it is left to finish doing so alone.
const POLLS_TO_STOP: u32 = 40;

/// Runs `work` on another thread without the GIL, while this one watches for Ctrl-C.
fn run<T: Send + 'static>(
    py: Python<'_>,
    keywords: Keywords,
    work: impl FnOnce(&Keywords) -> geoconvert::Result<T> + Send + 'static,
) -> PyResult<T> {
    let (cancelled, waiter) = (keywords.cancelled.clone(), std::thread::current());
    let (sender, receiver) = std::sync::mpsc::sync_channel(1);
    std::thread::Builder::new().spawn(move || {
        let _ = sender.send(spq_allocator::bounded(|| work(&keywords)));
        waiter.unpark();
    })?;
    loop {
        match receiver.try_recv() {
            Ok(result) => return result.map_err(to_python),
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
    }
}

fn totals(py: Python<'_>, report: Report) -> PyResult<Totals> {
    warn(py, &report.warnings)?;
    Ok((report.rows, report.bytes, report.skipped))
}

#[pyfunction]
pub(crate) fn write(
    data: &Bound<'_, PyAny>,
    path: PathBuf,
    geometry: Option<String>,
    keywords: &Bound<'_, PyDict>,
) -> PyResult<Totals> {
    let (keywords, batches) = (parse(keywords)?, import_stream(data)?);
    totals(
        data.py(),
        run(data.py(), keywords, move |keywords| keywords.write(batches, geometry, &path))?,
    )
}

#[pyfunction]
pub(crate) fn convert(
    inputs: Vec<PathBuf>,
    output: PathBuf,
    selection: &Bound<'_, PyDict>,
    keywords: &Bound<'_, PyDict>,
) -> PyResult<Totals> {
    let (query, crs) = (crate::query::parse(selection)?, bbox_crs(selection)?);
    let report = run(keywords.py(), parse(keywords)?, move |keywords| {
        keywords.run(|options, progress| {
            geoconvert::convert(&inputs, output, &selecting(options, query, crs), progress)
        })
    });
    totals(keywords.py(), report?)
}

/// Deletes the rows of a `selection`, or with none compacts. Returns the rows deleted, and the files removed and written.
#[pyfunction]
pub(crate) fn edit(
    folder: PathBuf,
    selection: Option<&Bound<'_, PyDict>>,
    keywords: &Bound<'_, PyDict>,
) -> PyResult<(u64, usize, usize)> {
    let query = selection.map(crate::query::parse).transpose()?;
    let crs = selection.map(bbox_crs).transpose()?.flatten();
    let edited = run(keywords.py(), parse(keywords)?, move |keywords| {
        keywords.run(|options, progress| match query {
            Some(query) => {
                geoconvert::delete(folder, &selecting(options, query, crs), || progress(0.0))
            }
            None => geoconvert::compact(folder, &options, || progress(0.0)),
        })
    })?;
    warn(keywords.py(), &edited.warnings)?;
    Ok((edited.deleted, edited.files_removed, edited.files_written))
}
