//! Python environments, and the wheel.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::process::{only_once, run};
use crate::workspace::{PROFILE, build_library, root, target};
use crate::{duckdb, web};

/// The interpreter of the environment in `folder`, which is made if need be.
pub fn interpreter(folder: &Path) -> Result<PathBuf> {
    let python = folder.join(if cfg!(windows) { "Scripts/python.exe" } else { "bin/python" });
    if !python.exists() {
        run(Command::new(if cfg!(windows) { "python" } else { "python3" })
            .args(["-m", "venv"])
            .arg(folder))?;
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

/// Builds the wheel into `target/wheels`, and returns its path.
pub fn build_wheel() -> Result<PathBuf> {
    let wheels = target().join("wheels");
    let _ = std::fs::remove_dir_all(&wheels);
    let mut maturin = maturin()?;
    pack_wheel(
        maturin.args(["--profile", PROFILE.0, "--out"]).arg(&wheels),
        &build_library("spq-duckdb")?,
    )?;
    Ok(wheels.read_dir()?.next().context("maturin built no wheel")??.path())
}

/// `maturin build`, to which a caller adds the profile and the folder.
pub(crate) fn maturin() -> Result<Command> {
    let mut maturin = Command::new(environment(".ci/requirements.txt")?);
    maturin.args(["-m", "maturin", "build", "--quiet", "--locked"]).current_dir(package());
    Ok(maturin)
}

/// Runs `maturin` with the static viewer inside the package, and the DuckDB extension from the folder `built`.
pub(crate) fn pack_wheel(maturin: &mut Command, built: &Path) -> Result<()> {
    let bundled = package().join("python/spatial_parquet/_bundled");
    web::build()?;
    web::build_viewer(&bundled.join("viewer"))?;
    duckdb::write_unstamped(built, &bundled.join("duckdb"))?;
    let packed = run(maturin);
    // A later `pip install` of the folder must not pick up builds of older code.
    std::fs::remove_dir_all(bundled)?;
    packed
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
