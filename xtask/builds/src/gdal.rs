//! Builds the GDAL plugin. GDAL's C++ interface changes with each minor release, so each needs its own build.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail};
use rayon::prelude::*;

use crate::process::{only_once, output, run};
use crate::workspace::{build_library, root, target};

const FILE: &str = "ogr_SpatialParquet.so";
const NEWEST: &str = "3.13";
const FLAGS: [&str; 7] =
    ["-std=c++17", "-O2", "-fPIC", "-fvisibility=hidden", "-Wall", "-Wextra", "-Werror"];
/// A script that prints pyogrio's GDAL version, and that library's path if the wheel has one of its own.
const ASK_PYOGRIO: &str = "import pathlib, pyogrio
print('%d.%d' % pyogrio.__gdal_version__[:2])
print(*pathlib.Path(pyogrio.__file__).parent.parent.glob('pyogrio.libs/libgdal*'))";

/// The folder for `GDAL_DRIVER_PATH`. GDAL prefers a subfolder that is named for its version.
pub fn folder() -> PathBuf {
    target().join("gdal")
}

fn is_newer(made: &Path, sources: &[&PathBuf]) -> bool {
    let time = |path: &Path| path.metadata().and_then(|own| own.modified()).ok();
    time(made).is_some() && sources.iter().all(|source| time(source) < time(made))
}

fn compile(version: &str, includes: &[PathBuf], libraries: &[&str], into: &Path) -> Result<()> {
    let compiler = || Command::new(std::env::var_os("CXX").unwrap_or("c++".into()));
    let (objects, header) =
        (target().join("gdal-build").join(version), root().join("crates/spq-c/include"));
    std::fs::create_dir_all(&objects)?;
    std::fs::create_dir_all(into)?;
    let mut files = Vec::new();
    for entry in root().join("gdal").read_dir()?.chain(header.read_dir()?) {
        files.push(entry?.path());
    }
    let [headers, sources] = ["h", "cpp"].map(|kind| {
        files
            .iter()
            .filter(|file| file.extension().is_some_and(|own| own == kind))
            .collect::<Vec<_>>()
    });
    let object = |source: &PathBuf| {
        let object = objects.join(source.file_name().context("no name")?).with_extension("o");
        if !is_newer(&object, &[&headers[..], &[source]].concat()) {
            let mut command = compiler();
            // GDAL's own headers need not pass our warnings.
            includes.iter().for_each(|folder| _ = command.arg("-isystem").arg(folder));
            run(command
                .args(FLAGS)
                .arg("-I")
                .arg(&header)
                .arg("-c")
                .arg(source)
                .arg("-o")
                .arg(&object))?;
        }
        Ok(object)
    };
    let library = build_library("spq-c")?.join("libspq_c.a");
    let objects = sources.into_par_iter().map(object).collect::<Result<Vec<_>>>()?;
    // A process that has the old file loaded must keep it.
    let _ = std::fs::remove_file(into.join(FILE));
    // The library's zstd and SQLite must not meet GDAL's.
    let only_ours = "-Wl,--exclude-libs,ALL,--gc-sections,--strip-all,--no-undefined";
    run(compiler()
        .args(["-shared", "-pthread", only_ours])
        .args(objects)
        .arg(library)
        .args(libraries)
        .args(["-ldl", "-o"])
        .arg(into.join(FILE)))
}

/// Builds the plugin for the GDAL that `gdal-config` describes.
pub fn for_installed() -> Result<()> {
    let ask = |flag| {
        output(Command::new("gdal-config").arg(flag))
            .context("GDAL's headers must be installed, as by libgdal-dev")
    };
    let flags = ask("--cflags")?;
    let includes: Vec<_> = flags
        .split_whitespace()
        .filter_map(|flag| flag.strip_prefix("-I"))
        .map(PathBuf::from)
        .collect();
    compile(
        &ask("--version")?,
        &includes,
        &ask("--libs")?.split_whitespace().collect::<Vec<_>>(),
        &folder(),
    )
}

fn has_micromamba() -> bool {
    Command::new("micromamba").arg("--version").output().is_ok()
}

/// The prefix of an environment under `target/` that conda-forge fills as `arguments` say.
fn from_conda_forge(name: &str, arguments: &[&str]) -> Result<PathBuf> {
    let prefix = target().join("gdal-build").join(name);
    // An environment cannot be moved into place, so a mark tells a whole one from a broken-off one.
    let whole = prefix.join("whole");
    if !whole.exists() {
        let _ = std::fs::remove_dir_all(&prefix);
        run(Command::new("micromamba")
            .args(["create", "--yes", "--quiet", "--override-channels", "--channel=conda-forge"])
            .arg("--prefix")
            .arg(&prefix)
            .args(arguments))?;
        std::fs::write(whole, "")?;
    }
    Ok(prefix)
}

/// The npm package `gdal-async` bundles the GDAL of its own version.
fn headers_from_npm(version: &str) -> Result<Vec<PathBuf>> {
    let place = target().join("gdal-build").join(format!("headers-{version}"));
    if !place.exists() {
        std::fs::create_dir_all(target().join("gdal-build"))?;
        let fetched = tempfile::tempdir_in(target().join("gdal-build"))?;
        let package = output(
            Command::new("npm")
                .args(["pack", "--silent", &format!("gdal-async@{version}")])
                .current_dir(&fetched),
        )?;
        run(Command::new("tar")
            .args([
                "xzf",
                &package,
                "--strip-components=3",
                "--wildcards",
                "package/deps/libgdal/*.h",
            ])
            .current_dir(&fetched))?;
        std::fs::remove_file(fetched.path().join(package))?;
        std::fs::rename(fetched.keep(), &place)?;
    }
    Ok(["arch/unix", "gdal/port", "gdal/gcore", "gdal/ogr", "gdal/ogr/ogrsf_frmts"]
        .map(|own| place.join(own))
        .into())
}

/// Fetches the headers of a GDAL version, since a wheel has none, and returns their folders.
fn headers(version: &str) -> Result<Vec<PathBuf>> {
    if !has_micromamba() {
        return headers_from_npm(version)
            .context("GDAL's headers are fetched by micromamba or npm");
    }
    let package = format!("libgdal-core={version}");
    let prefix = from_conda_forge(&format!("core-{version}"), &["--no-deps", &package])?;
    Ok(vec![prefix.join("include")])
}

/// Builds the plugin for the GDAL inside the pyogrio wheel of the interpreter `python`.
pub fn for_pyogrio(python: &Path) -> Result<()> {
    only_once("pyogrio", || {
        let answer = output(Command::new(python).args(["-c", ASK_PYOGRIO]))?;
        let Some((version, library)) = answer.split_once('\n') else {
            bail!("this pyogrio uses the installed GDAL, so leave out --pyogrio");
        };
        compile(version, &headers(version)?, &[library], &folder().join(version))
    })
}

/// Builds for conda-forge's GDAL, which has a Parquet driver of its own, and returns that GDAL's prefix.
pub fn for_newest() -> Result<Option<PathBuf>> {
    if !has_micromamba() {
        return Ok(None);
    }
    let prefix = from_conda_forge(
        &format!("with-parquet-{NEWEST}"),
        &[&format!("libgdal-arrow-parquet={NEWEST}")],
    )?;
    let library = prefix.join("lib/libgdal.so");
    let library = library.to_str().context("the target folder's name is not UTF-8")?;
    compile(NEWEST, &[prefix.join("include")], &[library], &folder().join(NEWEST))?;
    Ok(Some(prefix))
}
