//! The npm package and the static viewer, and their checks.

use std::process::Command;

use anyhow::Result;
use builds::web::{build, folder, package, tool};
use builds::{root, run, spq};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Also check the types, the format and the lints, and run the tests in Node and Chromium
    #[arg(long)]
    test: bool,
}

pub(crate) fn run_task(args: &Args) -> Result<()> {
    build()?;
    eprintln!("Built the package and the viewer in {}", folder().display());
    if !args.test {
        return Ok(());
    }
    run(tool("tsc").args(["--project", "viewer"]))?;
    run(Command::new(package().join("node_modules/.bin/biome"))
        .args(["ci", "--error-on-warnings"])
        .current_dir(root()))?;
    let files = package()
        .join("test")
        .read_dir()?
        .map(|entry| Ok(entry?.path()))
        .collect::<Result<Vec<_>>>()?;
    run(Command::new("node")
        .args(["--test", "--test-concurrency=1", "--test-reporter=spec"])
        .args(files.iter().filter(|file| file.to_string_lossy().ends_with(".test.js")))
        .env("SPQ", spq()?)
        .env("SPQ_WEB", folder()))
}
