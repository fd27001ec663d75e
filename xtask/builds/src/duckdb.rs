//! Builds the DuckDB extension.

use std::env::consts::{ARCH, DLL_PREFIX, DLL_SUFFIX, OS};
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::process::only_once;
use crate::workspace::{build_library, target};

/// From this release on, the functions that the extension calls are stable.
const STABLE_API: &str = "v1.5.6";
/// The newest release that has the spatial extension on PyPI. It has the same functions, as unstable ones.
pub const WITH_SPATIAL: &str = "v1.5.5";
/// The release whose second C API the extension is built for. That API may change with any release.
pub const WITH_PRUNING: &str = "v2.0.1";
const FILE: &str = "spatial_parquet.duckdb_extension";

/// What DuckDB looks for at the end of the file: eight fields from last to first, and room for a signature.
fn stamp(abi: &str, version: &str) -> Vec<u8> {
    let system = if OS == "macos" { "osx" } else { OS };
    let platform = format!("{system}_{}", if ARCH == "aarch64" { "arm64" } else { "amd64" });
    let fields =
        ["4", &platform, version, concat!("v", env!("CARGO_PKG_VERSION")), abi, "", "", ""];
    let padded =
        fields.iter().rev().flat_map(|field| field.bytes().chain(std::iter::repeat(0)).take(32));
    padded.chain([0; 256]).collect()
}

/// Each stamp, with the release that it is for. That is empty for the stable one.
fn stamps() -> [(&'static str, Vec<u8>); 3] {
    let exact = |release| (release, stamp("C_STRUCT_UNSTABLE", release));
    [("", stamp("C_STRUCT", STABLE_API)), exact(WITH_SPATIAL), exact(WITH_PRUNING)]
}

/// The library, from the folder in which Cargo has built it.
fn library(built: &Path) -> Result<Vec<u8>> {
    Ok(std::fs::read(built.join(format!("{DLL_PREFIX}spq_duckdb{DLL_SUFFIX}")))?)
}

/// Writes the library once and each stamp apart, as `spatial_parquet.duckdb` takes them from the wheel.
pub(crate) fn write_unstamped(built: &Path, folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder)?;
    for (release, stamp) in stamps() {
        std::fs::write(folder.join(format!("stamp{release}")), stamp)?;
    }
    Ok(std::fs::write(folder.join("library"), library(built)?)?)
}

/// Builds the extension and returns its folder. The subfolders [`WITH_SPATIAL`] and [`WITH_PRUNING`] have copies for
/// those releases.
pub fn build() -> Result<PathBuf> {
    let folder = target().join("duckdb");
    only_once("duckdb", || write_stamped(&build_library("spq-duckdb")?, &folder)).map(|()| folder)
}

/// Writes a copy of the library for each stamp.
pub(crate) fn write_stamped(built: &Path, folder: &Path) -> Result<()> {
    let library = library(built)?;
    for (release, stamp) in stamps() {
        let folder = folder.join(release);
        std::fs::create_dir_all(&folder)?;
        // A process that has the old file loaded must keep it.
        let _ = std::fs::remove_file(folder.join(FILE));
        std::fs::write(folder.join(FILE), [&library[..], &stamp].concat())?;
    }
    Ok(())
}
