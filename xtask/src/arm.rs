//! Checks that aarch64 reads and writes the same bits, under emulation.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use builds::{output, root, run, target};

#[path = "../../crates/spatial-parquet/examples/rewrite.rs"]
#[expect(dead_code, reason = "its `main` is for the other machine")]
mod example;

const TARGET: &str = "aarch64-unknown-linux-gnu";
const SETTING: &str = "CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU";
const TOOLS: [(&str, &str); 2] =
    [("LINKER", "aarch64-linux-gnu-gcc"), ("RUNNER", "qemu-aarch64 -L /usr/aarch64-linux-gnu")];
/// Their kernels must be the vectorised ones that users get. Optimising the rest would only take time.
const OPTIMISED: [&str; 3] = ["fpdelta", "geoschema", "sfc"];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Spatial Parquet files to rewrite on both machines, beside the frozen ones
    files: Vec<PathBuf>,
}

fn cargo(subcommand: &str) -> Command {
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .args([subcommand, "--quiet", "--locked", "--target", TARGET, "--target-dir"])
        .arg(target().join("arm"));
    for name in OPTIMISED {
        cargo.args(["--config", &format!("profile.dev.package.{name}.opt-level=3")]);
    }
    for (name, tool) in TOOLS.map(|(name, tool)| (format!("{SETTING}_{name}"), tool)) {
        cargo.env(&name, std::env::var_os(&name).unwrap_or(tool.into()));
    }
    cargo.current_dir(root());
    cargo
}

fn compare_writes(mut files: Vec<PathBuf>) -> Result<()> {
    for entry in root().join("crates/spatial-parquet/tests/frozen").read_dir()? {
        files.extend(
            Some(entry?.path()).filter(|path| path.extension().is_some_and(|own| own == "parquet")),
        );
    }
    let (here, there) = (tempfile::tempdir()?, tempfile::tempdir()?);
    example::rewrite(&files, here.path())?;
    run(cargo("run")
        .args(["--package", "spatial-parquet", "--example", "rewrite", "--"])
        .arg(there.path())
        .args(&files))?;
    let names =
        here.path().read_dir()?.map(|entry| Ok(entry?.file_name())).collect::<Result<Vec<_>>>()?;
    for name in &names {
        let (ours, theirs) =
            (std::fs::read(here.path().join(name))?, std::fs::read(there.path().join(name))?);
        ensure!(ours == theirs, "aarch64 writes other bytes for {}", name.display());
    }
    println!("aarch64 writes the same bytes in {} files", names.len());
    Ok(())
}

/// Prints how many of each kernel's instructions work on several lanes.
fn show_vectors() -> Result<()> {
    let listing = target().join("arm/fpdelta.s");
    let emit = format!("asm={}", listing.display());
    run(cargo("rustc").args([
        "--release",
        "--package",
        "fpdelta",
        "--",
        "-Ccodegen-units=1",
        "-Csymbol-mangling-version=v0",
        "--emit",
        &emit,
    ]))?;
    let named = output(Command::new("sh").args(["-c", "c++filt < \"$0\""]).arg(listing))?;
    let (mut counts, mut kernel) = (BTreeMap::new(), None);
    for line in named.lines() {
        if line.ends_with(':') && !line.starts_with(['.', '\t']) {
            // As the `kernel!` macro names the form for any processor.
            kernel = line
                .strip_suffix("::narrow:")
                .map(|name| name.rsplit_once("]::").map_or(name, |parts| parts.1));
        }
        let has_lanes = [".2d", ".4s", ".8h", ".16b"].iter().any(|lanes| line.contains(lanes));
        if let Some(kernel) = kernel {
            *counts.entry(kernel).or_insert(0) +=
                usize::from(has_lanes && !line.trim_start().starts_with("mov"));
        }
    }
    counts.iter().for_each(|(kernel, count)| println!("{count:5} vector instructions in {kernel}"));
    ensure!(counts.values().any(|&count| count > 0), "no kernel is vectorised");
    Ok(())
}

pub(crate) fn check(args: &Args) -> Result<()> {
    run(cargo("test").args(["--package", "fpdelta", "--tests"]))
        .context("docs/architecture.md says what this needs")?;
    run(cargo("test").args(["--package", "spatial-parquet", "--test", "frozen"]))?;
    compare_writes(args.files.iter().map(std::path::absolute).collect::<Result<_, _>>()?)?;
    show_vectors()
}
