//! Figures, as tables with a row for each dataset.

use std::fmt::Write;

/// A table's fixed parts.
pub(super) struct Heading {
    pub title: &'static str,
    pub method: &'static str,
}

struct Table {
    heading: &'static Heading,
    columns: Vec<String>,
    rows: Vec<(String, Vec<f64>)>,
}

#[derive(Default)]
pub(super) struct Report {
    tables: Vec<Table>,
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
                .filter(|log| log.is_finite())
                .collect();
            (logs.iter().sum::<f64>() / logs.len() as f64).exp()
        };
        (0..self.columns.len()).map(mean).collect()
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
        for (name, values) in self.rows.iter().chain(&mean) {
            writeln!(
                out,
                "| {name} | {} |",
                values.iter().map(|&value| figure(value)).collect::<Vec<_>>().join(" | ")
            )?;
        }
        writeln!(out)
    }
}

impl Report {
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
                self.tables.push(Table { heading, columns, rows: Vec::new() });
                self.tables.len() - 1
            });
        self.tables[position].rows.push((row.to_owned(), values));
    }

    pub(super) fn markdown(&self) -> String {
        let mut out = String::new();
        self.tables
            .iter()
            .try_for_each(|table| table.markdown(&mut out))
            .expect("a string takes any text");
        out
    }
}
