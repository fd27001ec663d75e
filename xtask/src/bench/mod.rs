//! `cargo xtask bench-datasets`. Every figure is taken only after the decoded values have been checked.

mod codecs;
mod dataset;
mod measure;
mod ours;
mod report;
mod rivals;
mod speed;
mod windows;

use std::path::PathBuf;

use anyhow::{Context, Result};

use self::dataset::Dataset;
use self::report::Report;

type Experiment = fn(&Dataset, &mut Report) -> Result<()>;

const EXPERIMENTS: &[(&str, Experiment)] =
    &[("codecs", codecs::run), ("speed", speed::run), ("windows", windows::run)];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A file that spq reads, or a folder of them; may be repeated
    #[arg(long, value_name = "PATH", required = true)]
    data: Vec<PathBuf>,
    /// Run only these experiments
    #[arg(long, value_delimiter = ',', value_parser = clap::builder::PossibleValuesParser::new(EXPERIMENTS.iter().map(|(name, _)| name)))]
    only: Vec<String>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut report = Report::default();
    for path in dataset::find(&args.data)? {
        let dataset = Dataset::load(&path)?;
        eprintln!("{}: {} rows, {} vertices", dataset.name, dataset.rows, dataset.vertices);
        for (name, experiment) in EXPERIMENTS
            .iter()
            .filter(|(name, _)| args.only.is_empty() || args.only.iter().any(|only| only == name))
        {
            experiment(&dataset, &mut report)
                .with_context(|| format!("{name} on {}", dataset.name))?;
        }
    }
    println!("{}", report.markdown());
    Ok(())
}
