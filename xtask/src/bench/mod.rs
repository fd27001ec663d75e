//! `cargo xtask bench-datasets`. Every figure is taken only after the decoded values have been checked.

mod chart;
mod codecs;
mod commands;
mod dataset;
mod engines;
mod growth;
pub(crate) mod large;
mod measure;
mod ours;
mod paper_baselines;
mod paper_sorting;
mod pyogrio;
mod report;
mod rivals;
mod selections;
mod server;
mod sizes;
mod speed;
mod stages;
mod synthetic;
mod table;
mod tiles;
mod whole;
mod windows;

use std::path::PathBuf;

use anyhow::{Context, Result};

use self::dataset::Dataset;
use self::report::Report;
use crate::python;

type Experiment = fn(&Dataset, &mut Report) -> Result<()>;

const EXPERIMENTS: &[(&str, Experiment)] = &[
    ("sizes", sizes::run),
    ("codecs", codecs::run),
    ("speed", speed::run),
    ("windows", windows::small),
    ("remote", windows::remote),
    ("query", commands::window_against_duckdb),
    ("tables", whole::run),
    ("vortex", sizes::against_vortex),
    ("where", selections::run),
    ("duckdb", commands::against_duckdb),
    ("engines", engines::run),
    ("pyogrio", pyogrio::run),
    ("gdal", commands::against_gdal),
    ("threads", commands::on_two_threads),
    ("baselines", paper_baselines::run),
    ("deltas", paper_sorting::deltas),
    ("configurations", paper_sorting::configurations),
    ("filters", windows::filters),
    ("partitions", paper_sorting::partitions),
];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A file that spq reads, or a folder of them; may be repeated [default: those of datasets/manifest.toml]
    #[arg(long, value_name = "PATH")]
    data: Vec<PathBuf>,
    /// Lay this many copies of each dataset side by side
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    scale: u32,
    /// Run only these experiments
    #[arg(long, value_delimiter = ',', value_parser = clap::builder::PossibleValuesParser::new(EXPERIMENTS.iter().map(|(name, _)| name)))]
    only: Vec<String>,
    /// Where the report goes [default: target/bench]
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut report =
        Report::new(args.out.clone().unwrap_or_else(|| python::target().join("bench")))?;
    let wanted = |name: &str| args.only.is_empty() || args.only.iter().any(|only| only == name);
    for path in dataset::find(&args.data)? {
        let dataset = Dataset::load(&path, args.scale as usize)?;
        eprintln!("{}: {} rows, {} vertices", dataset.name, dataset.rows, dataset.vertices);
        for (name, experiment) in EXPERIMENTS.iter().filter(|(name, _)| wanted(name)) {
            experiment(&dataset, &mut report)
                .with_context(|| format!("{name} on {}", dataset.name))?;
        }
    }
    report.save()
}
