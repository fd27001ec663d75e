//! The files of a release, for the system that builds them.

use std::env::consts::{ARCH, DLL_PREFIX, DLL_SUFFIX, EXE_SUFFIX, OS};
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use sha2::{Digest, Sha256};

use crate::process::run;
use crate::workspace::{root, target};
use crate::{duckdb, python, web};

const PROFILE: &str = "portable";
const VERSION: &str = env!("CARGO_PKG_VERSION");
/// The oldest glibc that Rust supports, and the wheel's tag for it.
const GLIBC: (&str, &str) = ("2.17", "manylinux2014");
/// With the wheel's package among them, maturin finds its crates built with the features that it asks for.
const PACKAGES: [&str; 4] = ["spq", "spq-c", "spq-duckdb", "spatial-parquet-py"];

/// The variables that make Zig the C compiler and the linker, since it can link against an old glibc.
#[cfg(target_os = "linux")]
fn for_old_systems() -> Result<Vec<(String, OsString)>> {
    use std::os::unix::fs::PermissionsExt;

    let python = python::environment(".ci/dist-requirements.txt")?;
    let (compiler, glibc) = (python.with_file_name("zig-cc"), GLIBC.0);
    // cargo-zigbuild drops those of rustc's arguments that Zig would refuse.
    let line =
        format!(r#""${{0%/*}}/cargo-zigbuild" zig cc -- -target {ARCH}-linux-gnu.{glibc} "$@""#);
    fs::write(&compiler, format!("#!/bin/sh\nexec {line}\n"))?;
    fs::set_permissions(&compiler, fs::Permissions::from_mode(0o755))?;
    let linker = format!("CARGO_TARGET_{}_UNKNOWN_LINUX_GNU_LINKER", ARCH.to_uppercase());
    Ok(vec![
        ("CARGO_ZIGBUILD_PYTHON_PATH".to_owned(), python.into()),
        ("CC".to_owned(), compiler.clone().into()),
        (linker, compiler.into()),
    ])
}

#[cfg(not(target_os = "linux"))]
fn for_old_systems() -> Result<Vec<(String, OsString)>> {
    Ok(Vec::new())
}

/// Packs the licences, and what `fill` puts in a folder, as `NAME-VERSION-SYSTEM-ARCH.tar.gz`.
fn archive(name: &str, out: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    let (name, scratch) = (format!("{name}-{VERSION}-{OS}-{ARCH}"), tempfile::tempdir()?);
    let folder = scratch.path().join(&name);
    copy_into(&folder, ["LICENSE-APACHE", "LICENSE-MIT"].map(|name| root().join(name)))?;
    fill(&folder)?;
    // Some tars take the colon of a Windows path in `--file` for a host's name.
    run(Command::new("tar")
        .args(["--create", "--gzip", "--file", &format!("{name}.tar.gz"), "--directory"])
        .arg(scratch.path())
        .arg(name)
        .current_dir(out))
}

fn copy_into(folder: &Path, files: impl IntoIterator<Item = PathBuf>) -> Result<()> {
    fs::create_dir_all(folder)?;
    for file in files {
        let copy = folder.join(file.file_name().unwrap_or_default());
        fs::copy(&file, copy).with_context(|| format!("cannot copy {}", file.display()))?;
    }
    Ok(())
}

/// Writes `FILE.sha256` beside each file, as `sha256sum --check` reads it.
fn write_checksums(folder: &Path) -> Result<()> {
    for file in folder.read_dir()?.collect::<Result<Vec<_>, _>>()? {
        let (name, sum) = (file.file_name(), Sha256::digest(fs::read(file.path())?));
        let line = format!("{}  {}\n", const_hex::encode(sum), name.display());
        fs::write(file.path().with_added_extension("sha256"), line)?;
    }
    Ok(())
}

/// Builds the wheel, `spq`, the DuckDB extensions, the C library and the npm package, and returns their folder.
pub fn build() -> Result<PathBuf> {
    let (out, built, variables) =
        (target().join("dist"), target().join(PROFILE), for_old_systems()?);
    let _ = fs::remove_dir_all(&out);
    run(Command::new(env!("CARGO"))
        .args(["build", "--quiet", "--locked", "--profile", PROFILE])
        .env("PYO3_BUILD_EXTENSION_MODULE", "1")
        .args(PACKAGES.iter().flat_map(|package| ["--package", package]))
        .envs(variables.clone())
        .current_dir(root()))?;

    let mut maturin = python::maturin()?;
    maturin.args(["--profile", PROFILE, "--out"]).arg(&out).envs(variables);
    if OS == "linux" {
        // maturin then fails if the module needs a newer glibc.
        maturin.args(["--compatibility", GLIBC.1]);
    }
    python::pack_wheel(&mut maturin, &built)?;
    copy_into(&out, [web::folder().join(format!("spatial-parquet-{VERSION}.tgz"))])?;

    archive("spq", &out, |folder| {
        // `spq publish` looks for the viewer here.
        web::build_viewer(&folder.join("web/viewer"))?;
        copy_into(&folder.join("bin"), [built.join(format!("spq{EXE_SUFFIX}"))])
    })?;
    archive("spatial-parquet-duckdb", &out, |folder| duckdb::write_stamped(&built, folder))?;
    archive("spatial-parquet-c", &out, |folder| {
        let import_library = cfg!(windows).then(|| "spq_c.dll.lib".to_owned());
        let libraries =
            [format!("{DLL_PREFIX}spq_c{DLL_SUFFIX}")].into_iter().chain(import_library);
        copy_into(&folder.join("lib"), libraries.map(|name| built.join(name)))?;
        copy_into(&folder.join("include"), [root().join("crates/spq-c/include/spatial_parquet.h")])
    })?;
    write_checksums(&out).map(|()| out)
}
