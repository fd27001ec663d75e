//! The native half of the `spatial_parquet` package. Its Python half documents the API.

mod capsule;
mod conform;
mod errors;
mod options;
mod query;
mod read;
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
    use crate::read::{Dataset, check_dataset, hilbert_keys, index, info};
    #[pymodule_export]
    use crate::write::{convert, write};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
