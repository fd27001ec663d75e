//! Filters and masks, beside DuckDB.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use geoconvert::{Options, Table, read_mask};
use serde_json::{Value, json};
use spatial_parquet::{Filter, Query};

use crate::dataset::Dataset;
use crate::measure::race;
use crate::report::{Heading, Report};
use crate::rivals::process::Rivals;

const FILTERS: Heading = Heading {
    title: "Filters, beside DuckDB",
    method: "Milliseconds to open a Hilbert-sorted file and get all columns of the matching rows as Arrow: for us on Spatial \
             Parquet, for us on GeoParquet with a covering, and for a running DuckDB on that GeoParquet. `=` asks the attribute \
             with the most values, of those whose values repeat ten times on average, for its median. `>` asks the number with the \
             most values for its top hundredth.",
    charted: false,
};
const MASKS: Heading = Heading {
    title: "Masks, beside DuckDB",
    method: "The same, for a star of 1,000 vertices that spans a tenth of the extent around the middle feature. DuckDB is \
             also given the star's box, to compare with the covering.",
    charted: false,
};

struct Contest<'a> {
    files: [&'a Path; 2],
    rivals: Rivals,
}

impl Contest<'_> {
    /// The cells of a table, whose names start with `label`.
    fn run(
        &mut self,
        label: &str,
        query: Option<(&dyn Fn() -> Result<Query>, String)>,
    ) -> Result<Vec<(String, f64)>> {
        let mut figures = [f64::NAN; 5];
        if let Some((query, condition)) = query {
            let request = json!({ "select": self.files[1], "where": condition });
            let rows = self.rivals.ask(&request)?.as_u64().context("no rows")?;
            let ours = |path: &Path| {
                let scan = Table::open(&[path], &Options::new().query(query()?))?.scan();
                let found = scan.map(|batch| Ok(batch?.num_rows() as u64)).sum::<Result<u64>>()?;
                ensure!(found == rows, "we have {found} rows and DuckDB {rows}");
                Ok(())
            };
            let [spatial, geoparquet] = self.files;
            let [spatial, geoparquet, duckdb] =
                race([&mut || ours(spatial), &mut || ours(geoparquet), &mut || {
                    self.rivals.ask(&request).map(drop)
                }])?;
            figures = [rows as f64, spatial, geoparquet, duckdb, duckdb / spatial];
        }
        let names =
            [&format!("{label}rows"), "ours", "on GeoParquet", "DuckDB", &format!("{label}×")];
        Ok(names.map(str::to_owned).into_iter().zip(figures).collect())
    }
}

/// A star-shaped mask around the middle feature, as WKT, and its box.
fn star(dataset: &Dataset) -> Result<(String, [f64; 4])> {
    const VERTICES: usize = 1000;
    let middle = dataset.boxes[dataset.boxes.len() / 2..].iter().find(|bbox| !bbox.is_empty());
    let (middle, extent) = (middle.context("no geometry")?, dataset.extent());
    let (x, y) = ((middle.xmin + middle.xmax) / 2.0, (middle.ymin + middle.ymax) / 2.0);
    let (width, height) = ((extent.xmax - extent.xmin) / 20.0, (extent.ymax - extent.ymin) / 20.0);
    let vertex = |number: usize| {
        let turn = (number % VERTICES) as f64 / VERTICES as f64 * std::f64::consts::TAU;
        let reach = 0.6 + 0.4 * (5.0 * turn).cos();
        format!("{} {}", x + width * reach * turn.cos(), y + height * reach * turn.sin())
    };
    let ring = (0..=VERTICES).map(vertex).collect::<Vec<_>>().join(", ");
    Ok((format!("POLYGON (({ring}))"), [x - width, y - height, x + width, y + height]))
}

pub(crate) fn run(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let files = [dataset.path("selected.parquet"), dataset.path("selected.geoparquet")];
    for path in &files {
        let batches = dataset.sorted.batches.iter().cloned().map(Ok);
        geoconvert::write(dataset.sorted.schema.clone(), batches, path, &Options::new(), |_| true)?;
    }
    let mut contest = Contest { files: [&files[0], &files[1]], rivals: Rivals::start()? };
    let (conditions, mut cells) =
        (contest.rivals.ask(&json!({ "conditions": files[1] }))?, Vec::new());
    for operator in ["=", ">"] {
        let condition = conditions.get(operator).and_then(Value::as_str);
        let query = || Ok(Query::new().filter(Filter::parse(condition.unwrap_or_default())?));
        cells.extend(contest.run(
            &format!("`{operator}` "),
            condition.map(|text| (&query as _, text.to_owned())),
        )?);
    }
    report.add(&FILTERS, &dataset.name, cells);

    let (wkt, [xmin, ymin, xmax, ymax]) = star(dataset)?;
    let geometry =
        dataset.sorted.schema.fields().last().context("no geometry")?.name().replace('"', "\"\"");
    let condition = format!(
        "bbox.xmax >= {xmin} AND bbox.xmin <= {xmax} AND bbox.ymax >= {ymin} AND bbox.ymin <= {ymax} \
         AND ST_Intersects(\"{geometry}\", '{wkt}'::GEOMETRY)"
    );
    let query = || Ok(Query::new().intersects(read_mask(&wkt)?));
    report.add(&MASKS, &dataset.name, contest.run("", Some((&query, condition)))?);
    Ok(())
}
