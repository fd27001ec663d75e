//! Figures, as tables with a row for each dataset, in Markdown, JSON and SVG.

use std::fmt::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Result, anyhow, ensure};
use serde_json::json;

use crate::chart;
use crate::measure::IS_CHECK;

/// A table's fixed parts.
pub(crate) struct Heading {
    pub title: &'static str,
    pub method: &'static str,
    /// Whether its columns share a unit, and so a chart.
    pub charted: bool,
}

pub(crate) struct Table {
    pub heading: &'static Heading,
    pub columns: Vec<String>,
    pub rows: Vec<(String, Vec<f64>)>,
    /// Others' figures, which take no part in means and charts.
    cited: Vec<(String, Vec<f64>)>,
}

pub(crate) struct Report {
    pub folder: PathBuf,
    tables: Vec<Table>,
    /// The titles and files of pictures that experiments have put in `folder`.
    pub pictures: Vec<(String, String)>,
    /// What was being done, and the cause.
    failures: Vec<(String, String)>,
    /// The machine and the commit.
    origin: (String, String),
}

/// Three significant digits, or all those before the point.
fn figure(value: f64) -> String {
    match value.abs() {
        size if !size.is_finite() => "–".to_owned(),
        0.0 | 100.0.. => format!("{value:.0}"),
        size => format!("{value:.*}", (2.0 - size.log10().floor()).min(5.0) as usize),
    }
}

impl Table {
    fn geometric_means(&self) -> Vec<f64> {
        let mean = |column: usize| {
            let logs: Vec<_> = self
                .rows
                .iter()
                .map(|(_, values)| values[column].ln())
                .filter(|log| !log.is_nan())
                .collect();
            (logs.iter().sum::<f64>() / logs.len() as f64).exp()
        };
        (0..self.columns.len()).map(mean).collect()
    }

    fn chart_name(&self) -> String {
        let words = self
            .heading
            .title
            .split(|c: char| !c.is_alphanumeric())
            .filter(|word| !word.is_empty());
        words.collect::<Vec<_>>().join("-").to_lowercase() + ".svg"
    }

    fn markdown(&self, out: &mut String) -> std::fmt::Result {
        writeln!(out, "## {}\n\n{}\n", self.heading.title, self.heading.method)?;
        writeln!(
            out,
            "| | {} |\n|---|{}",
            self.columns.join(" | "),
            "--:|".repeat(self.columns.len())
        )?;
        let mean = (self.rows.len() > 1)
            .then(|| ("**geometric mean**".to_owned(), self.geometric_means()));
        for (name, values) in self.rows.iter().chain(&mean).chain(&self.cited) {
            writeln!(
                out,
                "| {name} | {} |",
                values.iter().map(|&value| figure(value)).collect::<Vec<_>>().join(" | ")
            )?;
        }
        if self.heading.charted {
            writeln!(out, "\n![{}]({})\n", self.heading.title, self.chart_name())
        } else {
            writeln!(out)
        }
    }
}

fn machine() -> String {
    let cpus = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpus
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(": "))
        .map_or(std::env::consts::ARCH, |(_, model)| model);
    let simd = [("avx512_vbmi2", " with AVX-512"), ("avx2", " with AVX2")]
        .into_iter()
        .find(|(flag, _)| cpus.contains(flag));
    format!(
        "{} cores of {model}{}, {}",
        rayon::current_num_threads(),
        simd.unwrap_or_default().1,
        std::env::consts::OS
    )
}

fn commit() -> String {
    let described = Command::new("git")
        .args(["describe", "--always", "--dirty"])
        .current_dir(builds::root())
        .output();
    described.ok().filter(|output| output.status.success()).map_or("unknown".to_owned(), |output| {
        String::from_utf8_lossy(&output.stdout).trim().to_owned()
    })
}

impl Report {
    pub(crate) fn new(folder: PathBuf) -> Result<Report> {
        std::fs::create_dir_all(&folder)?;
        Ok(Report {
            folder,
            tables: Vec::new(),
            pictures: Vec::new(),
            failures: Vec::new(),
            origin: (machine(), commit()),
        })
    }

    /// Does `work`, which is called `name`. If it fails or panics, the report says so and the run goes on.
    pub(crate) fn attempt<T>(
        &mut self,
        name: &str,
        work: impl FnOnce(&mut Report) -> Result<T>,
    ) -> Option<T> {
        let outcome = catch_unwind(AssertUnwindSafe(|| work(self))).unwrap_or_else(|panic| {
            let formatted = panic.downcast_ref::<String>().map(String::as_str);
            let message = formatted.or(panic.downcast_ref::<&str>().copied());
            Err(anyhow!("it panicked: {}", message.unwrap_or_default()))
        });
        if let Err(error) = &outcome {
            eprintln!("{name} failed: {error:#}");
            self.failures.push((name.to_owned(), format!("{error:#}")));
        }
        outcome.ok()
    }

    pub(crate) fn add<C: ToString>(
        &mut self,
        heading: &'static Heading,
        row: &str,
        cells: impl IntoIterator<Item = (C, f64)>,
    ) {
        let (columns, values) =
            cells.into_iter().map(|(column, value)| (column.to_string(), value)).unzip();
        let position = self
            .tables
            .iter()
            .position(|table| table.heading.title == heading.title)
            .unwrap_or_else(|| {
                self.tables.push(Table { heading, columns, rows: Vec::new(), cited: Vec::new() });
                self.tables.len() - 1
            });
        self.tables[position].rows.push((row.to_owned(), values));
    }

    /// Sets the rows below a table that has been added to.
    pub(crate) fn cite(&mut self, heading: &Heading, rows: Vec<(String, Vec<f64>)>) {
        if let Some(table) =
            self.tables.iter_mut().find(|table| table.heading.title == heading.title)
        {
            table.cited = rows;
        }
    }

    fn markdown(&self) -> Result<String> {
        let (machine, commit) = &self.origin;
        let mut markdown =
            format!("# Benchmark report\n\nMachine: {machine}. Commit: `{commit}`.\n\n");
        if IS_CHECK.load(Relaxed) {
            markdown += "This run only checked the experiments, and its times mean nothing.\n\n";
        }
        if !self.failures.is_empty() {
            markdown += "## Failures\n\nThe tables and their means lack these results.\n\n";
        }
        for (name, cause) in &self.failures {
            writeln!(markdown, "### {name}\n\n    {}\n", cause.replace('\n', "\n    "))?;
        }
        self.tables.iter().try_for_each(|table| table.markdown(&mut markdown))?;
        Ok(markdown)
    }

    /// Writes the report as it stands, so that a run that is killed keeps what it has measured.
    pub(crate) fn save(&self) -> Result<()> {
        let mut markdown = self.markdown()?;
        markdown += if self.pictures.is_empty() { "" } else { "## Pictures\n\n" };
        self.pictures
            .iter()
            .try_for_each(|(title, file)| writeln!(markdown, "- [{title}]({file})"))?;
        std::fs::write(self.folder.join("report.md"), markdown)?;

        let tables = self.tables.iter().map(|table| {
            let rows: serde_json::Map<_, _> = table.rows.iter().map(|(name, values)| (name.clone(), json!(values))).collect();
            json!({ "title": table.heading.title, "method": table.heading.method, "columns": table.columns, "rows": rows, "geometric_means": table.geometric_means() })
        });
        let failures =
            self.failures.iter().map(|(name, cause)| json!({ "name": name, "cause": cause }));
        let (machine, commit) = &self.origin;
        let all = json!({
            "machine": machine,
            "commit": commit,
            "failures": failures.collect::<Vec<_>>(),
            "tables": tables.collect::<Vec<_>>(),
        });
        Ok(std::fs::write(self.folder.join("report.json"), format!("{all:#}\n"))?)
    }

    fn draw_charts(&self) -> Result<()> {
        self.tables.iter().filter(|table| table.heading.charted).try_for_each(|table| {
            let path = self.folder.join(table.chart_name());
            chart::dots(table.heading.title, &table.columns, &table.rows, &path)
        })
    }

    /// Writes the report with its charts, and prints it. Fails if any attempt has.
    pub(crate) fn finish(mut self) -> Result<()> {
        self.attempt("drawing the charts", |report| report.draw_charts());
        self.save()?;
        println!("{}", self.markdown()?);
        eprintln!("Wrote {}", self.folder.join("report.md").display());
        let failed: Vec<_> = self.failures.iter().map(|(name, _)| name.as_str()).collect();
        ensure!(failed.is_empty(), "these failed, and the report says why: {}", failed.join("; "));
        Ok(())
    }
}
