use std::path::PathBuf;

use pyo3::prelude::*;
use spatial_parquet::Reader;

use crate::errors::{DamagedFileError, to_python, warn};

/// Raises with every fault, if there is one.
#[pyfunction]
pub(crate) fn verify(py: Python<'_>, paths: Vec<PathBuf>) -> PyResult<()> {
    let check = || Reader::open_all(&paths).map(|reader| (reader.verify(), reader.warnings()));
    let (found, mut warnings) = py.detach(check).map_err(to_python)?;
    if !found.faults.is_empty() {
        let faults: Vec<_> = found.faults.iter().map(ToString::to_string).collect();
        return Err(DamagedFileError::new_err(faults.join("\n")));
    }
    warnings.extend(found.warnings());
    warn(py, &warnings)
}
