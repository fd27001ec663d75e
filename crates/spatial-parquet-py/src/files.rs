//! What Spark's commit does to files and objects alike.

use std::io::ErrorKind;
use std::path::PathBuf;

use pyo3::prelude::*;
use spq_storage::{Shape, concurrently};

use crate::errors::to_python;

/// Raises for a URL that cannot be written to.
#[pyfunction]
pub(crate) fn exists(path: PathBuf) -> PyResult<bool> {
    spq_storage::exists(&path).map_err(to_python)
}

/// Those that a reader of the folder would take.
#[pyfunction]
pub(crate) fn list_files(folder: PathBuf) -> PyResult<Vec<String>> {
    match spq_storage::find(&[&folder]) {
        Err(error) if error.kind == Some(ErrorKind::NotFound) => Ok(Vec::new()),
        found => Ok(found.map_err(to_python)?.files.into_iter().map(|file| file.name).collect()),
    }
}

#[pyfunction]
pub(crate) fn move_files(moves: Vec<(PathBuf, PathBuf)>) -> PyResult<()> {
    let moved = concurrently(moves, true, |(from, to)| spq_storage::rename(&from, &to));
    moved.into_iter().try_for_each(|own| own.map_err(to_python))
}

#[pyfunction]
pub(crate) fn remove_files(paths: Vec<PathBuf>) -> PyResult<()> {
    let removed = concurrently(paths, true, |path| spq_storage::remove(&path));
    removed.into_iter().try_for_each(|own| own.map_err(to_python))
}

#[pyfunction]
pub(crate) fn touch(path: PathBuf) -> PyResult<()> {
    let mut file = spq_storage::create(&path, Shape::File, true).map_err(to_python)?;
    file.write(&[]).and_then(|()| file.commit()).map_err(to_python)
}

/// The bytes in a size such as `512M`.
#[pyfunction]
pub(crate) fn size(text: &str) -> PyResult<u64> {
    geoconvert::parse_size(text).map_err(to_python)
}
