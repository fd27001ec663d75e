//! Figures, as tables with a row for each dataset, in Markdown, JSON and SVG.

use std::fmt::Write;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;
use serde_json::json;

use super::chart;

/// A table's fixed parts.
pub(super) struct Heading {
    pub title: &'static str,
    pub method: &'static str,
    /// Whether its columns share a unit, and so a chart.
    pub charted: bool,
}

pub(super) struct Table {
    pub heading: &'static Heading,
    pub columns: Vec<String>,
    pub rows: Vec<(String, Vec<f64>)>,
    /// Others' figures, which take no part in means and charts.
    cited: Vec<(String, Vec<f64>)>,
}

pub(super) struct Report {
    pub folder: PathBuf,
    tables: Vec<Table>,
    /// The titles and files of pictures that experiments have put in `folder`.
    pub pictures: Vec<(String, String)>,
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
        .current_dir(crate::python::root())
        .output();
    described.ok().filter(|output| output.status.success()).map_or("unknown".to_owned(), |output| {
        String::from_utf8_lossy(&output.stdout).trim().to_owned()
    })
}

impl Report {
    pub(super) fn new(folder: PathBuf) -> Result<Report> {
        std::fs::create_dir_all(&folder)?;
        Ok(Report { folder, tables: Vec::new(), pictures: Vec::new() })
    }

    pub(super) fn add<C: ToString>(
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
    pub(super) fn cite(&mut self, heading: &Heading, rows: Vec<(String, Vec<f64>)>) {
        if let Some(table) =
            self.tables.iter_mut().find(|table| table.heading.title == heading.title)
        {
            table.cited = rows;
        }
    }

    /// Prints the tables, and writes the report.
    pub(super) fn save(self) -> Result<()> {
        let (machine, commit) = (machine(), commit());
        let mut markdown =
            format!("# Benchmark report\n\nMachine: {machine}. Commit: `{commit}`.\n\n");
        for table in &self.tables {
            table.markdown(&mut markdown)?;
            if table.heading.charted {
                chart::dots(
                    table.heading.title,
                    &table.columns,
                    &table.rows,
                    &self.folder.join(table.chart_name()),
                )?;
            }
        }
        println!("{markdown}");
        markdown += if self.pictures.is_empty() { "" } else { "## Pictures\n\n" };
        self.pictures
            .iter()
            .try_for_each(|(title, file)| writeln!(markdown, "- [{title}]({file})"))?;
        std::fs::write(self.folder.join("report.md"), markdown)?;

        let tables = self.tables.iter().map(|table| {
            let rows: serde_json::Map<_, _> = table.rows.iter().map(|(name, values)| (name.clone(), json!(values))).collect();
            json!({ "title": table.heading.title, "method": table.heading.method, "columns": table.columns, "rows": rows, "geometric_means": table.geometric_means() })
        });
        let all =
            json!({ "machine": machine, "commit": commit, "tables": tables.collect::<Vec<_>>() });
        std::fs::write(self.folder.join("report.json"), format!("{all:#}\n"))?;
        eprintln!("Wrote {}", self.folder.join("report.md").display());
        Ok(())
    }
}
