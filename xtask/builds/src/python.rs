//! Python environments, and the wheel.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::process::{only_once, run};
use crate::workspace::{PROFILE, root, target};
use crate::{duckdb, web};

/// The interpreter of the environment in `folder`, which is made if need be.
pub fn interpreter(folder: &Path) -> Result<PathBuf> {
    let python = folder.join(if cfg!(windows) { "Scripts/python.exe" } else { "bin/python" });
    if !python.exists() {
        run(Command::new("python3").args(["-m", "venv"]).arg(folder))?;
    }
    Ok(python)
}

/// A pip command that installs the requirements file given as its next argument.
pub fn install(python: &Path) -> Command {
    let mut pip = Command::new(python);
    pip.args([
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-compile",
        "--disable-pip-version-check",
        "--requirement",
    ]);
    pip
}

/// The interpreter of an environment under `target/` that has `requirements` installed.
pub fn environment(requirements: &str) -> Result<PathBuf> {
    let python = interpreter(&target().join("python"))?;
    only_once(requirements, || run(install(&python).arg(root().join(requirements))))?;
    Ok(python)
}

/// A folder for `PYTHONPATH`, with the DuckDB for which the extension prunes.
pub fn newest_duckdb(python: &Path) -> Result<PathBuf> {
    let folder = target().join("duckdb-newest");
    only_once("newest duckdb", || {
        let _ = std::fs::remove_dir_all(&folder);
        run(install(python)
            .arg(root().join("interop/newest-duckdb.txt"))
            .args(["--no-deps", "--target"])
            .arg(&folder))
    })?;
    Ok(folder)
}

/// The folder of our Python package.
pub fn package() -> PathBuf {
    root().join("crates/spatial-parquet-py")
}

/// Builds the wheel into `target/wheels`, with the static viewer and the DuckDB extension inside, and returns its path.
pub fn build_wheel() -> Result<PathBuf> {
    let (wheels, bundled) =
        (target().join("wheels"), package().join("python/spatial_parquet/_bundled"));
    let _ = std::fs::remove_dir_all(&wheels);
    web::build()?;
    web::build_viewer(&bundled.join("viewer"))?;
    duckdb::build_unstamped(&bundled.join("duckdb"))?;
    let built = run(Command::new(environment(".ci/requirements.txt")?)
        .args(["-m", "maturin", "build", "--quiet", "--locked", "--profile", PROFILE.0, "--out"])
        .arg(&wheels)
        .current_dir(package()));
    // A later `pip install` of the folder must not pick up builds of older code.
    std::fs::remove_dir_all(bundled)?;
    built?;
    Ok(wheels.read_dir()?.next().context("maturin built no wheel")??.path())
}

/// Builds the wheel and installs it for the interpreter `python`.
pub fn install_package(python: &Path) -> Result<()> {
    only_once("package", || {
        let mut pip = Command::new(python);
        run(pip
            .args(["-m", "pip", "install", "--quiet", "--force-reinstall", "--no-deps"])
            .arg(build_wheel()?))
    })
}
