//! Whole `spq` processes, beside DuckDB and GDAL.

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use spatial_parquet::Reader;

use super::dataset::Dataset;
use super::measure::race;
use super::ours;
use super::report::{Heading, Report};
use super::rivals::process::Rivals;
use super::table::Table;
use crate::python;

const DUCKDB: Heading = Heading {
    title: "Converting, beside DuckDB",
    method: "GeoParquet in the source's order, with attributes, to a Hilbert-sorted file. Milliseconds for the whole `spq convert` \
             process, and for only the `COPY` statement (zstd) in a DuckDB that is already running, with the extent given.",
    charted: false,
};
const GDAL: Heading = Heading {
    title: "Converting, beside GDAL",
    method: "Milliseconds for the whole `spq convert` process to Spatial Parquet, and for GDAL (`pyogrio.read_arrow`, already \
             imported) only to read the same file.",
    charted: false,
};

/// Races `spq convert input` against a line of work for `rivals.py`, and checks both. Returns the times
/// and our output's size.
fn against(dataset: &Dataset, input: &Path, request: &serde_json::Value) -> Result<[f64; 3]> {
    let mut rivals = Rivals::start()?;
    let (spq, output) = (python::spq()?, dataset.path("converted.parquet"));
    let [ours, theirs] = race([
        &mut || {
            python::run(
                Command::new(&spq)
                    .arg("convert")
                    .args([input, &output])
                    .arg("--force")
                    .stderr(Stdio::null()),
            )
        },
        &mut || {
            let rows = rivals.ask(request)?;
            ensure!(rows == dataset.rows, "the rival had {rows} rows");
            Ok(())
        },
    ])?;
    let converted = Reader::open(&output)?;
    // A Shapefile turns rings round.
    if input.extension().is_some_and(|extension| extension == "shp") {
        ensure!(converted.info().rows == dataset.rows, "rows were lost");
    } else {
        dataset.sorted.check_in_any_order(&Table::read(&converted)?)?;
    }
    Ok([ours, theirs, output.metadata()?.len() as f64])
}

pub(super) fn against_duckdb(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let (input, output) = (dataset.as_geoparquet()?, dataset.path("duckdb.parquet"));
    let geometry = dataset.sorted.schema.fields().last().context("no geometry")?.name();
    let request = serde_json::json!({ "duckdb": input, "output": output, "geometry": geometry, "extent": dataset.extent().to_array() });
    let [ours, theirs, bytes] = against(dataset, &input, &request)?;
    let cells = [
        ("spq", ours),
        ("DuckDB", theirs),
        ("share of its time", ours / theirs),
        ("spq, MB", bytes / 1e6),
        ("DuckDB, MB", output.metadata()?.len() as f64 / 1e6),
    ];
    report.add(&DUCKDB, &dataset.name, cells);
    Ok(())
}

pub(super) fn against_gdal(dataset: &Dataset, report: &mut Report) -> Result<()> {
    // GDAL needs minutes for millions of GeoJSON features.
    const MOST_ROWS: u64 = 500_000;
    let mut cells = Vec::new();
    for (name, extension) in [("GeoJSON", "geojson"), ("Shapefile", "shp")] {
        let input = dataset.path("gdal").with_extension(extension);
        let fits = dataset.rows <= MOST_ROWS && ours::export(&dataset.unsorted, &input).is_ok();
        let [ours, theirs, _] = if fits {
            against(dataset, &input, &serde_json::json!({ "gdal": input }))?
        } else {
            [f64::NAN; 3]
        };
        cells.extend([
            (name.to_owned(), ours),
            ("GDAL".to_owned(), theirs),
            (format!("{name} ×"), theirs / ours),
        ]);
    }
    report.add(&GDAL, &dataset.name, cells);
    Ok(())
}
