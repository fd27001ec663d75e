//! The workspace's folders, and Cargo's builds in them.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::process::{only_once, run};

/// The top folder of the workspace.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .ancestors()
        .nth(2)
        .expect("this crate is inside the workspace")
}

/// Cargo's target folder.
pub fn target() -> PathBuf {
    std::env::var_os("CARGO_TARGET_DIR")
        .map_or_else(|| root().join("target"), |folder| root().join(folder))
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

/// Builds the release `spq` and returns its path.
pub fn spq() -> Result<PathBuf> {
    only_once("spq", || {
        run(Command::new(env!("CARGO"))
            .args(["build", "--quiet", "--release", "--locked", "--bin", "spq"])
            .current_dir(root()))
    })?;
    Ok(target().join("release").join(format!("spq{}", std::env::consts::EXE_SUFFIX)))
}
