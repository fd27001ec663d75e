use std::ffi::CString;

use pyo3::create_exception;
use pyo3::exceptions::{PyUserWarning, PyValueError};
use pyo3::prelude::*;
use spatial_parquet::ErrorKind;

create_exception!(
    spatial_parquet,
    DamagedFileError,
    PyValueError,
    "A file is damaged, or is packed and another tool has rewritten it."
);

pub(crate) fn value_error(error: impl std::fmt::Display) -> PyErr {
    PyValueError::new_err(error.to_string())
}

pub(crate) fn to_python(error: impl Into<geoconvert::Error>) -> PyErr {
    match error.into() {
        geoconvert::Error::SpatialParquet(error)
            if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::Rewritten) =>
        {
            DamagedFileError::new_err(error.to_string())
        }
        // PyO3 picks the subclass of OSError by the kind.
        error if let Some(kind) = error.io_kind() => {
            std::io::Error::new(kind, as_keywords(&error.to_string())).into()
        }
        error => value_error(as_keywords(&error.to_string())),
    }
}

pub(crate) fn warn(py: Python<'_>, warnings: &[String]) -> PyResult<()> {
    warnings.iter().try_for_each(|warning| {
        let text = CString::new(as_keywords(warning).replace('\0', ""))?;
        PyErr::warn(py, &py.get_type::<PyUserWarning>(), &text, 2)
    })
}

/// Messages name the option that would help by its flag, and here it is a keyword.
fn as_keywords(message: &str) -> String {
    let respell = |word: &str| match word.strip_prefix("--") {
        Some(flag @ ("append" | "force" | "raw" | "rewind" | "skip-invalid")) => {
            format!("{}=True", flag.replace('-', "_"))
        }
        Some(flag) if flag.starts_with(|c: char| c.is_ascii_lowercase()) => {
            let name = flag.trim_end_matches(|c: char| c.is_ascii_punctuation());
            format!("`{}`{}", name.replace('-', "_"), &flag[name.len()..])
        }
        _ => word.to_owned(),
    };
    message.split(' ').map(respell).collect::<Vec<_>>().join(" ")
}
