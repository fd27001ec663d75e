//! Embeds MapLibre if npm can get it, so that `spq view` works offline. Otherwise the page loads it from the web.
//! It also chooses how the program is linked.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// `web/package.json` has the same version.
const VERSION: &str = "6.23.1";
const FILES: [&str; 3] = ["maplibre-gl.mjs", "maplibre-gl-worker.mjs", "maplibre-gl.css"];

fn install(folder: &Path) -> bool {
    let mut npm = Command::new(if cfg!(windows) { "npm.cmd" } else { "npm" });
    npm.args([
        "install",
        "--ignore-scripts",
        "--prefer-offline",
        "--no-audit",
        "--no-fund",
        "--no-save",
    ]);
    npm.args(["--fetch-retries=0", "--fetch-timeout=30000", "--prefix"]).arg(folder);
    npm.arg(format!("maplibre-gl@{VERSION}"))
        .stdout(Stdio::null())
        .status()
        .is_ok_and(|status| status.success())
}

/// Whether the program is linked against this machine's glibc, and that is 2.36 or later.
fn can_pack_relocations() -> bool {
    let variable = std::env::var_os;
    let minor = || -> Option<u32> {
        let printed = Command::new("getconf").arg("GNU_LIBC_VERSION").output().ok()?.stdout;
        str::from_utf8(&printed).ok()?.trim().strip_prefix("glibc 2.")?.parse().ok()
    };
    variable("TARGET") == variable("HOST")
        && variable("RUSTC_LINKER").is_none()
        && minor() >= Some(36)
}

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-env-changed=SPQ_NO_NPM");
    if can_pack_relocations() {
        // Reading the unpacked list is a sixth of the time of a small query.
        println!("cargo::rustc-link-arg-bins=-Wl,-z,pack-relative-relocs");
    }
    println!("cargo::rustc-env=MAPLIBRE_VERSION={VERSION}");
    let out = PathBuf::from(std::env::var_os("OUT_DIR").expect("Cargo sets it"));
    let is_installed = std::env::var_os("SPQ_NO_NPM").is_none() && install(&out);
    for name in FILES {
        let installed = out.join("node_modules/maplibre-gl/dist").join(name);
        std::fs::write(
            out.join(name),
            if is_installed { std::fs::read(installed)? } else { Vec::new() },
        )?;
    }
    // It takes 50 MB.
    let _ = std::fs::remove_dir_all(out.join("node_modules"));
    Ok(())
}
