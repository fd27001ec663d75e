//! Arrow's PyCapsule interface, by which batches cross without a copy.

#![allow(unsafe_code, reason = "a capsule holds a raw pointer")]

use std::sync::Mutex;

use arrow_array::RecordBatchReader;
use arrow_array::ffi::FFI_ArrowSchema;
use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_schema::Schema;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::errors::value_error;

const STREAM: &std::ffi::CStr = c"arrow_array_stream";

/// Batches that can be handed over once.
#[pyclass(frozen, module = "spatial_parquet._native")]
pub(crate) struct Stream(Mutex<Option<Box<dyn RecordBatchReader + Send>>>);

impl Stream {
    pub(crate) fn new(batches: impl RecordBatchReader + Send + 'static) -> Stream {
        Stream(Mutex::new(Some(Box::new(batches))))
    }
}

#[pymethods]
impl Stream {
    /// The interface lets a producer ignore the schema that was asked for.
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        let batches = self.0.lock().ok().and_then(|mut batches| batches.take());
        let batches = batches.ok_or_else(|| PyValueError::new_err("the stream has been read"))?;
        PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(batches), STREAM)
    }
}

pub(crate) fn export_schema<'py>(
    py: Python<'py>,
    schema: &Schema,
) -> PyResult<Bound<'py, PyCapsule>> {
    PyCapsule::new_with_value(
        py,
        FFI_ArrowSchema::try_from(schema).map_err(value_error)?,
        c"arrow_schema",
    )
}

pub(crate) fn import_stream(data: &Bound<'_, PyAny>) -> PyResult<RecordBatchStreamReader> {
    let Some(export) = data.getattr_opt("__arrow_c_stream__")? else {
        let found = data.get_type().name()?;
        return Err(PyTypeError::new_err(format!(
            "expected a GeoDataFrame or an object with __arrow_c_stream__, not {found}"
        )));
    };
    let capsule = export.call0()?.cast_into::<PyCapsule>()?;
    let pointer = capsule.pointer_checked(Some(STREAM))?;
    // SAFETY: a capsule of this name holds an ArrowArrayStream, and is alive until this returns.
    // `from_raw` moves the stream out and leaves a released one for the capsule's destructor.
    unsafe { RecordBatchStreamReader::from_raw(pointer.as_ptr().cast()) }.map_err(value_error)
}
