//! What Spark's commit does to files and objects alike.

use std::path::PathBuf;

use pyo3::prelude::*;
use spq_jobs::concurrently;
use spq_storage::{Mode, Version};

use crate::errors::to_python;

/// Raises for a URL that cannot be written to.
#[pyfunction]
pub(crate) fn exists(path: PathBuf) -> PyResult<bool> {
    spq_storage::exists(&path).map_err(to_python)
}

/// The version of a folder that is to be overwritten.
#[pyfunction]
pub(crate) fn folder_version(py: Python<'_>, folder: PathBuf) -> PyResult<u64> {
    py.detach(|| Version::of(&folder, Mode::Overwrite)).map(|version| version.0).map_err(to_python)
}

/// Moves files into a folder as one change, from `paths` below it. They join its files, or replace that version.
#[pyfunction]
pub(crate) fn commit_files(
    py: Python<'_>,
    folder: PathBuf,
    paths: Vec<String>,
    replaces: Option<u64>,
) -> PyResult<()> {
    let commit = || spatial_parquet::commit_files(&folder, &paths, replaces.map(Version));
    py.detach(commit).map_err(to_python)
}

/// Deletes the Parquet files in a folder.
#[pyfunction]
pub(crate) fn remove_files(folder: PathBuf) -> PyResult<()> {
    let files = spq_storage::find(&[&folder]).map_err(to_python)?.files;
    let removed = concurrently(files, true, |file| spq_storage::remove(file.name.as_ref()));
    removed.into_iter().try_for_each(|own| own.map_err(to_python))
}

#[pyfunction]
pub(crate) fn touch(path: PathBuf) -> PyResult<()> {
    let mut file = spq_storage::create(&path, true).map_err(to_python)?;
    file.write(&[]).and_then(|()| file.commit()).map_err(to_python)
}

/// The bytes in a size such as `512M`.
#[pyfunction]
pub(crate) fn size(text: &str) -> PyResult<u64> {
    geoconvert::parse_size(text).map_err(to_python)
}
