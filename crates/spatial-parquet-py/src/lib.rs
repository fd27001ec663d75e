//! The native half of the `spatial_parquet` package. Its Python half documents the API.

mod capsule;
mod conform;
mod errors;
mod files;
mod options;
mod order;
mod query;
mod read;
mod scan;
mod shapes;
mod verify;
mod write;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::capsule::Stream;
    #[pymodule_export]
    use crate::conform::conform;
    #[pymodule_export]
    use crate::errors::DamagedFileError;
    #[pymodule_export]
    use crate::files::{commit_files, exists, folder_version, remove_files, size, touch};
    #[pymodule_export]
    use crate::read::{Dataset, index, info};
    #[pymodule_export]
    use crate::shapes::{hilbert_keys, join_shapes, split_shapes, with_lists};
    #[pymodule_export]
    use crate::verify::verify;
    #[pymodule_export]
    use crate::write::{convert, edit, write};

    /// The names of the options that every front passes on to the writer.
    #[pyo3::pyfunction]
    fn writer_options() -> Vec<&'static str> {
        geoconvert::WRITER_OPTIONS.iter().map(|option| option.name).collect()
    }

    /// Runs the `spq` command, and returns its exit status.
    #[pyo3::pyfunction]
    fn command(arguments: Vec<std::ffi::OsString>) -> u8 {
        let status = spq_allocator::bounded(|| spq::main(arguments));
        // Python will not do this for Rust's buffer.
        let _ = std::io::Write::flush(&mut std::io::stdout());
        status
    }

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
