//! The project's chores: `cargo xtask --help`.

mod arm;
mod bench;
mod duckdb;
mod fuzz;
mod gdal;
mod python;

use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Measure size and speed beside other formats and codecs
    BenchDatasets(bench::Args),
    /// Measure time and memory on large, wide and deep inputs, and the share that only one thread can do
    BenchLarge(bench::large::Args),
    /// Measure cuts from an S3 server on loopback, beside DuckDB and pyarrow, and a window on 10,000 files
    BenchStores(python::PassedOn),
    /// Check spq against pyarrow, DuckDB, Polars, GeoPandas and GDAL
    Interop(python::PassedOn),
    /// Build the wheel and test it in a new environment
    Python(python::PassedOn),
    /// Build the DuckDB extension into target/duckdb
    Duckdb,
    /// Build the GDAL plugin into target/gdal
    Gdal(gdal::Args),
    /// Check under emulation that aarch64 reads and writes the same bits
    Arm(arm::Args),
    /// Fuzz the parsers
    Fuzz(fuzz::Args),
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::BenchDatasets(args) => bench::run(&args),
        Task::BenchLarge(args) => bench::large::run(&args),
        Task::BenchStores(args) => python::bench_stores(&args),
        Task::Interop(args) => python::interop(&args),
        Task::Python(args) => python::wheel(&args),
        Task::Duckdb => duckdb::build().map(drop),
        Task::Gdal(args) => gdal::build(&args),
        Task::Arm(args) => arm::check(&args),
        Task::Fuzz(args) => fuzz::run(&args),
    }
}
