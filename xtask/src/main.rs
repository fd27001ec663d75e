//! The project's chores: `cargo xtask --help`.

mod arm;
mod fuzz;
mod python;
mod web;

use std::path::PathBuf;

use builds::{duckdb, gdal};
use clap::Parser;
use evaluation::{datasets, large};

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    BenchDatasets(datasets::Args),
    BenchLarge(large::Args),
    /// Measure cuts from an S3 server on loopback, beside DuckDB and pyarrow, and a window on 10,000 files
    BenchStores(python::PassedOn),
    /// Check spq against pyarrow, DuckDB, Polars, GeoPandas and GDAL
    Interop(python::PassedOn),
    /// Build the wheel into target/wheels, with the viewer and the DuckDB extension inside
    Wheel,
    /// Build the wheel and test it in a new environment
    Python(python::PassedOn),
    /// Build the DuckDB extension into target/duckdb
    Duckdb,
    /// Build the GDAL plugin into target/gdal
    Gdal {
        /// Build for the GDAL inside this interpreter's pyogrio wheel instead, with headers that micromamba or npm fetches
        #[arg(long, value_name = "PYTHON")]
        pyogrio: Option<PathBuf>,
    },
    /// Build the npm package and the static viewer into target/web
    Web(web::Args),
    /// Build the stripped files of a release, with checksums, into target/dist
    Dist,
    /// Check under emulation that aarch64 reads and writes the same bits
    Arm(arm::Args),
    /// Fuzz the parsers
    Fuzz(fuzz::Args),
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::BenchDatasets(args) => datasets::run(&args),
        Task::BenchLarge(args) => large::run(&args),
        Task::BenchStores(args) => python::bench_stores(&args),
        Task::Interop(args) => python::interop(&args),
        Task::Wheel => builds::python::build_wheel().map(drop),
        Task::Python(args) => python::wheel(&args),
        Task::Duckdb => duckdb::build().map(drop),
        Task::Gdal { pyogrio: Some(python) } => gdal::for_pyogrio(&python),
        Task::Gdal { pyogrio: None } => gdal::for_installed(),
        Task::Web(args) => web::run_task(&args),
        Task::Dist => builds::dist::build().map(|own| eprintln!("Built {}", own.display())),
        Task::Arm(args) => arm::check(&args),
        Task::Fuzz(args) => fuzz::run(&args),
    }
}
