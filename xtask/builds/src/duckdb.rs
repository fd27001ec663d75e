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

/// Builds the extension and returns its folder. A subfolder named [`WITH_SPATIAL`] has a copy for that release.
pub fn build() -> Result<PathBuf> {
    let folder = target().join("duckdb");
    only_once("duckdb", || build_into(&folder)).map(|()| folder)
}

fn build_into(folder: &Path) -> Result<()> {
    let library = std::fs::read(
        build_library("spq-duckdb")?.join(format!("{DLL_PREFIX}spq_duckdb{DLL_SUFFIX}")),
    )?;
    for (folder, stamp) in [
        (folder.to_owned(), stamp("C_STRUCT", STABLE_API)),
        (folder.join(WITH_SPATIAL), stamp("C_STRUCT_UNSTABLE", WITH_SPATIAL)),
    ] {
        std::fs::create_dir_all(&folder)?;
        // A process that has the old file loaded must keep it.
        let _ = std::fs::remove_file(folder.join(FILE));
        std::fs::write(folder.join(FILE), [&library[..], &stamp].concat())?;
    }
    Ok(())
}
