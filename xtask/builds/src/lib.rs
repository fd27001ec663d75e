//! Builds `spq`, its adapters and their Python environments under `target/`, for xtask's checks and the benchmarks.

pub mod dist;
pub mod duckdb;
pub mod gdal;
mod process;
pub mod python;
pub mod web;
mod workspace;

pub use process::{output, run, run_quietly};
pub use workspace::{c_library, root, spq, target};
