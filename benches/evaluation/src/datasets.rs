//! `cargo xtask bench-datasets`. Every figure is taken only after the decoded values have been checked.

use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;
use clap::builder::PossibleValuesParser;

use crate::dataset::{self, Dataset};
use crate::report::Report;
use crate::{
    browser, calls, codecs, commands, engines, maps, measure, paper_baselines, paper_sorting,
    pyogrio, selections, sizes, speed, whole, windows,
};

/// A name for `--only`, and what it runs.
type Experiment = (&'static str, fn(&Dataset, &mut Report) -> Result<()>);

/// The paper's evaluation, and the rivals that are Rust crates.
const DEFAULT: &[Experiment] = &[
    ("baselines", paper_baselines::run),
    ("deltas", paper_sorting::deltas),
    ("configurations", paper_sorting::configurations),
    ("filters", windows::filters),
    ("partitions", paper_sorting::partitions),
    ("sizes", sizes::run),
    ("codecs", codecs::run),
    ("speed", speed::run),
    ("reading", whole::reading),
    ("windows", windows::small),
    ("remote", windows::remote),
    ("overviews", maps::overviews),
    ("view", maps::serving),
];
/// What `--all` adds: whole `spq` processes, and the tools that need Python packages or our adapters.
const OTHERS: &[Experiment] = &[
    ("tables", whole::sizes),
    ("vortex", sizes::against_vortex),
    ("query", commands::window_against_duckdb),
    ("where", selections::run),
    ("duckdb", commands::against_duckdb),
    ("extension", engines::in_duckdb),
    ("sedona", engines::in_sedona),
    ("calls", calls::run),
    ("pyogrio", pyogrio::run),
    ("gdal", commands::against_gdal),
    ("threads", commands::on_two_threads),
    ("pmtiles", maps::archives),
    ("browser", browser::reading),
    ("picture", browser::first_picture),
];

/// Measure size and speed beside other formats and codecs
#[derive(clap::Args)]
pub struct Args {
    /// A file that spq reads, or a folder of them; may be repeated [default: those of datasets/manifest.toml]
    #[arg(long, value_name = "PATH")]
    data: Vec<PathBuf>,
    /// Lay this many copies of each dataset side by side
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    scale: u32,
    /// Also run DuckDB, SedonaDB, GDAL, pyarrow, GeoPandas, Polars, Vortex, two tilers and Chromium, which are installed under target/ with our adapters
    #[arg(long, conflicts_with = "only")]
    all: bool,
    /// Run only these experiments
    #[arg(long, value_delimiter = ',', value_parser = PossibleValuesParser::new(DEFAULT.iter().chain(OTHERS).map(|(name, _)| name)))]
    only: Vec<String>,
    /// Only check that the experiments work: do not repeat them for timing, and use small data by default
    #[arg(long)]
    check: bool,
    /// Where the report goes [default: target/bench]
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,
}

impl Args {
    fn experiments(&self) -> Vec<Experiment> {
        if self.only.is_empty() && !self.all {
            return DEFAULT.to_vec();
        }
        let is_wanted =
            |(name, _): &Experiment| self.all || self.only.iter().any(|only| only == name);
        DEFAULT.iter().chain(OTHERS).copied().filter(is_wanted).collect()
    }
}

/// Runs each experiment on each dataset, whatever becomes of the others.
fn run_each(
    paths: &[PathBuf],
    copies: usize,
    experiments: &[Experiment],
    mut report: Report,
) -> Result<()> {
    for path in paths {
        let loading = format!("loading {}", path.display());
        let Some(dataset) = report.attempt(&loading, |_| Dataset::load(path, copies)) else {
            continue;
        };
        eprintln!("{}: {} rows, {} vertices", dataset.name, dataset.rows, dataset.vertices);
        for (name, experiment) in experiments {
            eprintln!("  {name}");
            report.attempt(&format!("{name} on {}", dataset.name), |report| {
                experiment(&dataset, report)
            });
            report.save()?;
        }
    }
    report.finish()
}

/// Runs the experiments and writes their report. Fails if any experiment has.
pub fn run(args: &Args) -> Result<()> {
    measure::IS_CHECK.store(args.check, Relaxed);
    let mut report =
        Report::new(args.out.clone().unwrap_or_else(|| builds::target().join("bench")))?;
    let scratch = tempfile::tempdir()?;
    let paths = if !args.data.is_empty() {
        dataset::find(&args.data)?
    } else if args.check {
        dataset::small(scratch.path())?
    } else {
        report.attempt("fetching the datasets", |_| dataset::fetch());
        dataset::find(&[dataset::cache()])?
    };
    run_each(&paths, args.scale as usize, &args.experiments(), report)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::report::Heading;

    #[test]
    fn a_failure_is_reported_and_loses_no_other_result() -> Result<()> {
        const ROWS: Heading = Heading { title: "Rows", method: "Counted.", charted: true };
        let experiments: [Experiment; 3] = [
            ("fails", |_, _| anyhow::bail!("no such tool")),
            ("panics", |dataset, _| panic!("{} is too few", dataset.rows)),
            ("counts", |dataset, report| {
                report.add(&ROWS, &dataset.name, [("rows", dataset.rows as f64)]);
                Ok(())
            }),
        ];
        let folder = tempfile::tempdir()?;
        let paths = ["absent.csv", "two.csv"].map(|name| folder.path().join(name));
        std::fs::write(&paths[1], "lon,lat\n1,2\n3,4\n")?;

        let outcome = run_each(&paths, 1, &experiments, Report::new(folder.path().to_owned())?);
        assert!(
            outcome.unwrap_err().to_string().ends_with("absent.csv; fails on two; panics on two")
        );
        let markdown = std::fs::read_to_string(folder.path().join("report.md"))?;
        for part in ["absent.csv", "no such tool", "it panicked: 2 is too few", "| two | 2.00 |"] {
            assert!(markdown.contains(part), "{part} is not in {markdown}");
        }
        let report: Value =
            serde_json::from_slice(&std::fs::read(folder.path().join("report.json"))?)?;
        assert_eq!(
            report["failures"][1],
            json!({ "name": "fails on two", "cause": "no such tool" })
        );
        assert_eq!(report["tables"][0]["rows"], json!({ "two": [2.0] }));
        Ok(())
    }
}
