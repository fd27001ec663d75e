//! Runs the fuzz targets under libFuzzer, on the stable toolchain.

use std::fs::{self, File};
use std::process::Command;

use anyhow::{Result, ensure};
use builds::{root, target};
use clap::builder::PossibleValuesParser;
use fuzz::TARGETS;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The targets to run, all at once [default: all]
    #[arg(value_parser = PossibleValuesParser::new(TARGETS.iter().map(|target| target.name)))]
    targets: Vec<String>,
    /// For how long
    #[arg(long, default_value_t = 600)]
    seconds: u32,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    builds::run(
        Command::new(env!("CARGO"))
            .args([
                "build",
                "--release",
                "--locked",
                "--bin",
                "fuzzer",
                "--features",
                "fuzz/libfuzzer",
            ])
            .env("RUSTC_WORKSPACE_WRAPPER", root().join("fuzz/instrument"))
            .current_dir(root()),
    )?;
    let mut running = Vec::new();
    for parser in TARGETS.iter().filter(|parser| {
        args.targets.is_empty() || args.targets.iter().any(|name| name == parser.name)
    }) {
        let folder = target().join("fuzz").join(parser.name);
        fs::create_dir_all(folder.join("corpus"))?;
        for (index, seed) in (parser.seeds)().iter().enumerate() {
            fs::write(folder.join(format!("corpus/seed-{index}")), seed)?;
        }
        // A page at the format's limits decodes to 2.1 GB, and its WKB is as large again.
        let child = Command::new(target().join("release/fuzzer"))
            .args([
                "corpus",
                "-timeout=120",
                "-rss_limit_mb=6000",
                "-malloc_limit_mb=2500",
                "-print_final_stats=1",
            ])
            .arg(format!("-max_total_time={}", args.seconds))
            .envs([("FUZZ_TARGET", parser.name), ("RAYON_NUM_THREADS", "1")])
            .stderr(File::create(folder.join("log"))?)
            .current_dir(&folder)
            .spawn()?;
        running.push((folder, child));
    }
    let mut faults = 0;
    for (folder, mut child) in running {
        let passed = child.wait()?.success();
        println!("{}: {}", folder.join("log").display(), if passed { "no fault" } else { "FAULT" });
        faults += usize::from(!passed);
    }
    ensure!(faults == 0, "mend each fault, and keep its input as fuzz/findings/TARGET-WHAT");
    Ok(())
}
