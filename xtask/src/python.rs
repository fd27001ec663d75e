//! The checks that run in Python.

use std::path::Path;
use std::process::Command;

use anyhow::Result;
use builds::python::{build_wheel, environment, install, interpreter, newest_duckdb, package};
use builds::{duckdb, gdal, root, run, spq, target};

#[derive(clap::Args)]
pub(crate) struct PassedOn {
    /// Passed on to pytest, or to the benchmark's script
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    rest: Vec<String>,
}

pub(crate) fn interop(args: &PassedOn) -> Result<()> {
    let python = environment("interop/requirements.txt")?;
    let old_python = interpreter(&target().join("python-old"))?;
    run(install(&old_python).arg(root().join("interop/old-readers.txt")))?;
    let (spq, extension) = (spq()?, duckdb::build()?);
    gdal::for_installed()?;
    gdal::for_pyogrio(&python)?;
    let newest_gdal = gdal::for_newest()?;
    let test = |pytest: &mut Command, extension: &Path| {
        let pytest =
            pytest.env("OLD_PYTHON", &old_python).env("SPQ", &spq).env("SPQ_DUCKDB", extension);
        pytest.envs(newest_gdal.iter().map(|prefix| ("NEWEST_GDAL", prefix)));
        run(pytest.env("GDAL_DRIVER_PATH", gdal::folder()).current_dir(root().join("interop")))
    };
    test(
        Command::new(&python).args(["-m", "pytest"]).args(&args.rest),
        &extension.join(duckdb::WITH_SPATIAL),
    )?;
    if !args.rest.is_empty() {
        return Ok(());
    }
    // The extension's tests again, with the newest DuckDB in the place of the one that has spatial functions.
    let newest = newest_duckdb(&python)?;
    let again = |files: &[&str], extension: &Path| {
        test(
            Command::new(&python).args(["-m", "pytest"]).args(files).env("PYTHONPATH", &newest),
            extension,
        )
    };
    again(&["test_duckdb.py"], &extension)?;
    let all = ["test_duckdb.py", "test_duckdb_files.py", "test_duckdb_pruning.py"];
    again(&all, &extension.join(duckdb::WITH_PRUNING))
}

/// Runs the benchmark of object stores, whose script shares the interop tests' servers and judges.
pub(crate) fn bench_stores(args: &PassedOn) -> Result<()> {
    run(Command::new(environment("interop/requirements.txt")?)
        .arg(root().join("interop/bench_stores.py"))
        .args(&args.rest)
        .env("SPQ", spq()?))
}

/// Tests the wheel as a user gets it: installed where the checkout's source cannot be imported.
pub(crate) fn wheel(args: &PassedOn) -> Result<()> {
    let (package, wheel) = (package(), build_wheel()?);
    let outside = tempfile::tempdir()?;
    let python = interpreter(&outside.path().join("environment"))?;
    run(install(&python).arg(package.join("tests/requirements.txt")).arg(wheel))?;
    run(Command::new(&python)
        .env("NEWEST_DUCKDB", newest_duckdb(&python)?)
        .args(["-m", "pytest"])
        .arg(package.join("tests"))
        .args(&args.rest)
        .env("SPQ", spq()?)
        .current_dir(outside.path()))
}
