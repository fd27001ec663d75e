//! The npm package and the static viewer.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::process::{only_once, output, run};
use crate::workspace::{root, target};

const TARGET: &str = "wasm32-unknown-unknown";
/// The release of Rust that is taken from conda-forge, if the installed one lacks the target.
const FALLBACK_RUST: &str = "1.96.0";
const MAPLIBRE_FILES: [&str; 3] = ["maplibre-gl.mjs", "maplibre-gl-worker.mjs", "maplibre-gl.css"];

/// The folder of the package's source.
pub fn package() -> PathBuf {
    root().join("web")
}

/// Where the packed package and the folder `viewer` go.
pub fn folder() -> PathBuf {
    target().join("web")
}

fn npm() -> Command {
    let mut npm = Command::new(if cfg!(windows) { "npm.cmd" } else { "npm" });
    npm.arg("--loglevel=error").current_dir(package());
    npm
}

/// A program of the package's tools, which must have been installed.
pub fn tool(name: &str) -> Command {
    let mut command = npm();
    command.args(["exec", "--no", "--", name]);
    command
}

/// A Cargo that can build for WebAssembly.
fn cargo() -> Result<Command> {
    let print = |what: &[&str]| output(Command::new("rustc").arg("--print").args(what));
    if Path::new(&print(&["target-libdir", "--target", TARGET])?).is_dir() {
        return Ok(Command::new(env!("CARGO")));
    }
    let (toolchain, host) = (target().join("wasm-toolchain"), print(&["host-tuple"])?);
    if !toolchain.join("bin/cargo").exists() {
        let packages =
            ["rust".to_owned(), format!("rust-std-{TARGET}"), format!("rust-std-{host}")];
        run(Command::new("micromamba")
            .args([
                "create",
                "--quiet",
                "--yes",
                "--channel",
                "conda-forge",
                "--no-deps",
                "--prefix",
            ])
            .arg(&toolchain)
            .args(packages.map(|name| format!("{name}={FALLBACK_RUST}"))))
        .with_context(|| format!("Rust lacks a target, which `rustup target add {TARGET}` adds"))?;
    }
    let mut cargo = Command::new(toolchain.join("bin/cargo"));
    cargo.env("RUSTC", toolchain.join("bin/rustc"));
    // That toolchain would otherwise look for conda's own C compiler, and find the installed one's libraries.
    cargo
        .env(format!("CARGO_TARGET_{}_LINKER", host.to_uppercase().replace('-', "_")), "cc")
        .env_remove("LD_LIBRARY_PATH");
    Ok(cargo)
}

fn build_module(to: &Path) -> Result<()> {
    let folder = target().join("wasm");
    // The `parquet` crate links zstd's compressor, which the module never runs. These are most of it.
    let without_compressors = ["DFAST", "GREEDY", "LAZY", "LAZY2", "BTLAZY2", "BTOPT", "BTULTRA"]
        .map(|strategy| format!("-DZSTD_EXCLUDE_{strategy}_BLOCK_COMPRESSOR"))
        .join(" ");
    run(cargo()?
        .args([
            "build",
            "--quiet",
            "--locked",
            "--package",
            "spq-wasm",
            "--profile",
            "web",
            "--target",
            TARGET,
            "--target-dir",
        ])
        .arg(&folder)
        .env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_RUSTFLAGS", "-C target-feature=+simd128")
        .env(
            "CFLAGS_wasm32_unknown_unknown",
            format!("-msimd128 -mbulk-memory {without_compressors}"),
        )
        .current_dir(root()))?;
    let features = [
        "simd",
        "bulk-memory",
        "nontrapping-float-to-int",
        "sign-ext",
        "reference-types",
        "multivalue",
    ];
    run(tool("wasm-opt")
        .arg("-Oz")
        .args(features.map(|feature| format!("--enable-{feature}")))
        .arg(folder.join(TARGET).join("web/spq_wasm.wasm"))
        .arg("-o")
        .arg(to))
}

/// Writes the static viewer to a folder, from the package as it was last built.
pub(crate) fn build_viewer(viewer: &Path) -> Result<()> {
    run(tool("vite").arg("build").env("SPQ_VIEWER_OUT", viewer))?;
    for name in ["index.html", "viewer.css"] {
        std::fs::copy(root().join("crates/spq/viewer").join(name), viewer.join(name))?;
    }
    let maplibre = package().join("node_modules/maplibre-gl");
    std::fs::create_dir_all(viewer.join("maplibre"))?;
    for name in MAPLIBRE_FILES {
        std::fs::copy(maplibre.join("dist").join(name), viewer.join("maplibre").join(name))?;
    }
    std::fs::copy(maplibre.join("LICENSE.txt"), viewer.join("maplibre/LICENSE.txt"))?;
    Ok(())
}

/// Builds the package and the viewer into [`folder`]. It needs npm and clang.
pub fn build() -> Result<()> {
    only_once("web", || {
        run(npm().args(["ci", "--no-audit", "--no-fund", "--ignore-scripts"]))?;
        let dist = package().join("dist");
        let _ = std::fs::remove_dir_all(&dist);
        run(&mut tool("tsc"))?;
        build_module(&dist.join("spatial-parquet.wasm"))?;
        for name in ["LICENSE-APACHE", "LICENSE-MIT"] {
            // npm packs no links.
            std::fs::copy(root().join(name), dist.join(name))?;
        }
        build_viewer(&folder().join("viewer"))?;
        run(npm()
            .args(["pack", "--silent", "--pack-destination"])
            .arg(folder())
            .stdout(std::process::Stdio::null()))
    })
}
