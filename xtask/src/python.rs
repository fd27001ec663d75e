//! The Python environment that holds the other tools, and the checks that run in it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

use anyhow::{Context, Result, ensure};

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

fn is_first_time(chore: &str) -> bool {
    static DONE: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    DONE.lock().is_ok_and(|mut done| done.insert(chore.to_owned()))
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
    if is_first_time(requirements) {
        run(install(&python).arg(root().join(requirements)))?;
    }
    Ok(python)
}

/// Builds the release `spq` and returns its path.
pub(crate) fn spq() -> Result<PathBuf> {
    if is_first_time("spq") {
        run(Command::new(env!("CARGO"))
            .args(["build", "--quiet", "--release", "--locked", "--bin", "spq"])
            .current_dir(root()))?;
    }
    Ok(target().join("release").join(format!("spq{}", std::env::consts::EXE_SUFFIX)))
}

#[derive(clap::Args)]
pub(crate) struct PassedOn {
    /// Passed on to pytest, or to the benchmark's script
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    rest: Vec<String>,
}

pub(crate) fn interop(args: &PassedOn) -> Result<()> {
    let mut pytest = Command::new(environment("interop/requirements.txt")?);
    let old_python = interpreter(&target().join("python-old"))?;
    run(install(&old_python).arg(root().join("interop/old-readers.txt")))?;
    run(pytest
        .args(["-m", "pytest"])
        .args(&args.rest)
        .env("OLD_PYTHON", old_python)
        .env("SPQ", spq()?)
        .current_dir(root().join("interop")))
}

/// It shares the interop tests' servers and judges.
pub(crate) fn bench_stores(args: &PassedOn) -> Result<()> {
    run(Command::new(environment("interop/requirements.txt")?)
        .arg(root().join("interop/bench_stores.py"))
        .args(&args.rest)
        .env("SPQ", spq()?))
}

/// Tests the wheel as a user gets it: installed where the checkout's source cannot be imported.
pub(crate) fn wheel(args: &PassedOn) -> Result<()> {
    let (package, wheels) = (root().join("crates/spatial-parquet-py"), target().join("wheels"));
    let _ = std::fs::remove_dir_all(&wheels);
    run(Command::new(environment(".ci/requirements.txt")?)
        .args(["-m", "maturin", "build", "--quiet", "--release", "--locked", "--out"])
        .arg(&wheels)
        .current_dir(&package))?;
    let wheel = wheels.read_dir()?.next().context("maturin built no wheel")??.path();

    let outside = tempfile::tempdir()?;
    let python = interpreter(&outside.path().join("environment"))?;
    run(install(&python).arg(package.join("tests/requirements.txt")).arg(wheel))?;
    run(Command::new(python)
        .args(["-m", "pytest"])
        .arg(package.join("tests"))
        .args(&args.rest)
        .env("SPQ", spq()?)
        .current_dir(outside.path()))
}
