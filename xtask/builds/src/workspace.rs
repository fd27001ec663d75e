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

/// Cargo's profile for all builds, and its folder under `target/`. It is this program's own, which is `release`
/// under `cargo xtask`, so that the builds share their dependencies with it.
pub(crate) const PROFILE: (&str, &str) =
    if cfg!(debug_assertions) { ("dev", "debug") } else { ("release", "release") };

/// Runs `cargo build`, and returns the folder that has the result.
fn build(arguments: &[&str]) -> Result<PathBuf> {
    let (profile, folder) = PROFILE;
    run(Command::new(env!("CARGO"))
        .args(["build", "--quiet", "--locked", "--profile", profile])
        .args(arguments)
        .current_dir(root()))?;
    Ok(target().join(folder))
}

/// Builds a package that is no default member, and returns the folder that has its library.
pub(crate) fn build_library(package: &str) -> Result<PathBuf> {
    // With xtask among the packages, Arrow and Parquet keep the features that they were built with.
    build(&["--lib", "--package", package, "--package", "xtask", "--package", "spq"])
}

/// Builds the C interface, and returns the path of its shared library.
pub fn c_library() -> Result<PathBuf> {
    use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
    Ok(build_library("spq-c")?.join(format!("{DLL_PREFIX}spq_c{DLL_SUFFIX}")))
}

/// Builds `spq` and returns its path.
pub fn spq() -> Result<PathBuf> {
    only_once("spq", || build(&["--bin", "spq"]).map(drop))?;
    Ok(target().join(PROFILE.1).join(format!("spq{}", std::env::consts::EXE_SUFFIX)))
}
