//! The Python environment that holds the other tools, and the checks that run in it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, anyhow, ensure};

use crate::{duckdb, gdal};

pub(crate) fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask is inside the workspace")
}

pub(crate) fn target() -> PathBuf {
    std::env::var_os("CARGO_TARGET_DIR")
        .map_or_else(|| root().join("target"), |folder| root().join(folder))
}

pub(crate) fn run(command: &mut Command) -> Result<()> {
    let status =
        command.status().with_context(|| format!("cannot start {:?}", command.get_program()))?;
    ensure!(status.success(), "{command:?} failed");
    Ok(())
}

/// As [`run`], but what it prints is shown only in the error.
pub(crate) fn run_quietly(command: &mut Command) -> Result<()> {
    let done =
        command.output().with_context(|| format!("cannot start {:?}", command.get_program()))?;
    let printed = String::from_utf8_lossy(&done.stderr);
    ensure!(done.status.success(), "{command:?} failed: {}", printed.trim());
    Ok(())
}

/// What it prints, trimmed.
pub(crate) fn output(command: &mut Command) -> Result<String> {
    let done = command
        .stderr(Stdio::inherit())
        .output()
        .with_context(|| format!("cannot start {:?}", command.get_program()))?;
    ensure!(done.status.success(), "{command:?} failed");
    Ok(String::from_utf8(done.stdout)?.trim().to_owned())
}

/// Builds a package that is no default member, and returns the folder that has its library.
pub(crate) fn build_library(package: &str) -> Result<PathBuf> {
    // With xtask among the packages, Arrow and Parquet keep the features that they were built with.
    let packages = ["--package", package, "--package", "xtask", "--package", "spq"];
    run(Command::new(env!("CARGO"))
        .args(["build", "--quiet", "--release", "--locked", "--lib"])
        .args(packages)
        .current_dir(root()))?;
    Ok(target().join("release"))
}

/// Does `work` the first time that `chore` is asked for. A failure is repeated to later callers, who would
/// otherwise use an older build.
pub(crate) fn only_once(chore: &str, work: impl FnOnce() -> Result<()>) -> Result<()> {
    static OUTCOMES: Mutex<BTreeMap<String, Result<(), String>>> = Mutex::new(BTreeMap::new());
    let outcomes = || OUTCOMES.lock().unwrap_or_else(PoisonError::into_inner);
    let known = outcomes().get(chore).cloned();
    let outcome = known.unwrap_or_else(|| work().map_err(|error| format!("{error:#}")));
    outcomes().insert(chore.to_owned(), outcome.clone());
    outcome.map_err(|cause| anyhow!(cause))
}

/// The interpreter of the environment in `folder`, which is made if need be.
fn interpreter(folder: &Path) -> Result<PathBuf> {
    let python = folder.join(if cfg!(windows) { "Scripts/python.exe" } else { "bin/python" });
    if !python.exists() {
        run(Command::new("python3").args(["-m", "venv"]).arg(folder))?;
    }
    Ok(python)
}

/// Installs the requirements file that is given next.
fn install(python: &Path) -> Command {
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
pub(crate) fn environment(requirements: &str) -> Result<PathBuf> {
    let python = interpreter(&target().join("python"))?;
    only_once(requirements, || run(install(&python).arg(root().join(requirements))))?;
    Ok(python)
}

/// Builds the release `spq` and returns its path.
pub(crate) fn spq() -> Result<PathBuf> {
    only_once("spq", || {
        run(Command::new(env!("CARGO"))
            .args(["build", "--quiet", "--release", "--locked", "--bin", "spq"])
            .current_dir(root()))
    })?;
    Ok(target().join("release").join(format!("spq{}", std::env::consts::EXE_SUFFIX)))
}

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
    let newest = target().join("duckdb-newest");
    let _ = std::fs::remove_dir_all(&newest);
    run(install(&python)
        .arg(root().join("interop/newest-duckdb.txt"))
        .args(["--no-deps", "--target"])
        .arg(&newest))?;
    test(
        Command::new(&python).args(["-m", "pytest", "test_duckdb.py"]).env("PYTHONPATH", newest),
        &extension,
    )
}

/// It shares the interop tests' servers and judges.
pub(crate) fn bench_stores(args: &PassedOn) -> Result<()> {
    run(Command::new(environment("interop/requirements.txt")?)
        .arg(root().join("interop/bench_stores.py"))
        .args(&args.rest)
        .env("SPQ", spq()?))
}

fn package() -> PathBuf {
    root().join("crates/spatial-parquet-py")
}

fn build_wheel() -> Result<PathBuf> {
    let wheels = target().join("wheels");
    let _ = std::fs::remove_dir_all(&wheels);
    run(Command::new(environment(".ci/requirements.txt")?)
        .args(["-m", "maturin", "build", "--quiet", "--release", "--locked", "--out"])
        .arg(&wheels)
        .current_dir(package()))?;
    Ok(wheels.read_dir()?.next().context("maturin built no wheel")??.path())
}

/// Puts our own package in the environment under `target/`.
pub(crate) fn install_package() -> Result<()> {
    only_once("package", || {
        let mut pip = Command::new(environment("xtask/requirements.txt")?);
        run(pip
            .args(["-m", "pip", "install", "--quiet", "--force-reinstall", "--no-deps"])
            .arg(build_wheel()?))
    })
}

/// Tests the wheel as a user gets it: installed where the checkout's source cannot be imported.
pub(crate) fn wheel(args: &PassedOn) -> Result<()> {
    let (package, wheel) = (package(), build_wheel()?);
    let outside = tempfile::tempdir()?;
    let python = interpreter(&outside.path().join("environment"))?;
    run(install(&python).arg(package.join("tests/requirements.txt")).arg(wheel))?;
    run(Command::new(python)
        .args(["-m", "pytest"])
        .arg(package.join("tests"))
        .args(&args.rest)
        .env("SPQ", spq()?)
        .env("SPQ_DUCKDB", duckdb::build()?.join(duckdb::WITH_SPATIAL))
        .current_dir(outside.path()))
}
