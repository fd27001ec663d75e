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

/// The interpreter of an environment under `target/` that has `requirements` installed.
pub(crate) fn environment(requirements: &str) -> Result<PathBuf> {
    let folder = target().join("python");
    let python = folder.join(if cfg!(windows) { "Scripts/python.exe" } else { "bin/python" });
    if !python.exists() {
        run(Command::new("python3").args(["-m", "venv"]).arg(&folder))?;
    }
    if !is_first_time(requirements) {
        return Ok(python);
    }
    let install = [
        "-m",
        "pip",
        "install",
        "--quiet",
        "--disable-pip-version-check",
        "--requirement",
        requirements,
    ];
    run(Command::new(&python).args(install).current_dir(root()))?;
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
pub(crate) struct PytestArgs {
    /// Passed on to pytest
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    pytest: Vec<String>,
}

pub(crate) fn interop(args: &PytestArgs) -> Result<()> {
    let mut pytest = Command::new(environment("interop/requirements.txt")?);
    run(pytest
        .args(["-m", "pytest"])
        .args(&args.pytest)
        .env("SPQ", spq()?)
        .current_dir(root().join("interop")))
}
