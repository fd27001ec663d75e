//! Whole `spq` processes, beside DuckDB and GDAL.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use geoschema::wkb::plain_point;
use serde_json::{Value, json};

use crate::dataset::Dataset;
use crate::measure::{median, race_to_files};
use crate::ours;
use crate::report::{Heading, Report};
use crate::rivals::process::Rivals;
use crate::table::Table;
use crate::windows::windows;

const DUCKDB: Heading = Heading {
    title: "Converting, beside DuckDB",
    method: "From the source's order, with attributes, to a Hilbert-sorted file: GeoParquet to Spatial Parquet, GeoParquet to \
             GeoParquet with a covering, and CSV with a longitude and a latitude to Spatial Parquet. Milliseconds for the whole \
             `spq convert` process, and for only the `COPY` statement (zstd) in a DuckDB that is already running, with the \
             extent given. A share is our time over its.",
    charted: false,
};
const GDAL_READS: Heading = Heading {
    title: "Converting, beside GDAL's reading",
    method: "Milliseconds for the whole `spq convert` process to Spatial Parquet, and for GDAL (`pyogrio.read_arrow`, already \
             imported) only to read the same file.",
    charted: false,
};
const GDAL_WRITES: Heading = Heading {
    title: "Converting, beside GDAL's writing",
    method: "Milliseconds for the whole `spq convert` process from Spatial Parquet, and how many times as long GDAL \
             (`pyogrio.write_arrow`, already imported) takes only to write the same rows from memory.",
    charted: false,
};
const THREADS: Heading = Heading {
    title: "Converting on two threads",
    method: "How many times as fast the whole `spq convert` process is with `--threads 2` as with `--threads 1`, to or from \
             Spatial Parquet.",
    charted: false,
};

const WINDOW: Heading = Heading {
    title: "A window to a file, beside DuckDB",
    method: "Median milliseconds over nine windows of 0.01%: the whole `spq query -o` process, and only the `COPY` statement \
             in a running DuckDB, on sorted GeoParquet with a covering.",
    charted: false,
};

const FORMATS: [(&str, &str); 5] = [
    ("GeoParquet", "geoparquet"),
    ("CSV", "csv"),
    ("GeoJSON", "geojson"),
    ("Shapefile", "shp"),
    ("FlatGeobuf", "fgb"),
];
/// GDAL needs minutes for millions of features.
const MOST_ROWS_FOR_GDAL: u64 = 500_000;

pub(crate) fn convert(input: &Path, output: &Path, flags: &[&str]) -> Result<()> {
    let mut spq = Command::new(builds::spq()?);
    builds::run_quietly(spq.arg("convert").args([input, output]).arg("--force").args(flags))
}

/// Fails unless `output` has the dataset's geometry.
fn check(dataset: &Dataset, input: &Path, output: &Path) -> Result<()> {
    let table = geoconvert::Table::open(
        &[output],
        &geoconvert::Options::new().query(spatial_parquet::Query::new().geometry_only()),
    )?;
    let found = Table { schema: table.schema(), batches: table.scan().collect::<Result<_, _>>()? };
    // A Shapefile turns rings round, and FlatGeobuf has no empty members.
    if [input, output]
        .iter()
        .any(|path| path.extension().is_some_and(|own| own == "shp" || own == "fgb"))
    {
        let rows: usize = found.batches.iter().map(|batch| batch.num_rows()).sum();
        ensure!(rows as u64 == dataset.rows, "rows were lost");
        return Ok(());
    }
    dataset.sorted.check_in_any_order(&found)
}

/// Races `spq convert` against a line of work for `rivals.py`, and checks both.
fn against(
    dataset: &Dataset,
    rivals: &mut Rivals,
    [input, output]: [&Path; 2],
    request: &Value,
) -> Result<[f64; 2]> {
    let outputs = [Some(output), request["output"].as_str().map(Path::new)];
    let times = race_to_files(
        outputs,
        [&mut || convert(input, output, &[]), &mut || {
            let rows = rivals.ask(request)?;
            ensure!(rows == dataset.rows, "the rival had {rows} rows");
            Ok(())
        }],
    )?;
    check(dataset, input, output).map(|()| times)
}

/// The dataset in its own order, unless the format cannot hold it.
fn exported(dataset: &Dataset, extension: &str) -> Option<PathBuf> {
    let path = dataset.path("exported").with_extension(extension);
    (path.exists() || ours::export(&dataset.unsorted, &path).is_ok()).then_some(path)
}

pub(crate) fn against_duckdb(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let (source, csv, mut rivals) =
        (dataset.as_geoparquet()?, dataset.path("points.csv"), Rivals::start()?);
    let geometry = dataset.sorted.schema.fields().last().context("no geometry")?.name();
    let is_points = dataset
        .sorted
        .wkb()
        .iter()
        .flat_map(|wkb| wkb.iter())
        .all(|wkb| wkb.and_then(plain_point).is_some());
    if is_points {
        rivals.ask(&json!({ "points": source, "output": csv, "geometry": geometry }))?;
    }
    let races = [
        ("Spatial Parquet", Some(&source), "converted.parquet"),
        ("GeoParquet", Some(&source), "converted.geoparquet"),
        ("from CSV", is_points.then_some(&csv), "converted.parquet"),
    ];
    let mut cells = Vec::new();
    for (name, input, output) in races {
        let request = json!({
            "duckdb": input,
            "output": dataset.path("duckdb.parquet"),
            "geometry": geometry,
            "extent": dataset.extent().to_array(),
            "covering": output.ends_with("geoparquet"),
        });
        let race = |input: &PathBuf| {
            against(dataset, &mut rivals, [input, &dataset.path(output)], &request)
        };
        let [ours, theirs] = input.map_or(Ok([f64::NAN; 2]), race)?;
        cells.extend([(name, ours), ("DuckDB", theirs), ("share", ours / theirs)]);
    }
    report.add(&DUCKDB, &dataset.name, cells);
    Ok(())
}

pub(crate) fn window_against_duckdb(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let (spatial, covered) = (dataset.as_spatial_parquet()?, dataset.path("covered.geoparquet"));
    convert(&spatial, &covered, &[])?;
    let (mut rivals, output, mut times) =
        (Rivals::start()?, dataset.path("window.parquet"), [Vec::new(), Vec::new()]);
    for (window, rows) in windows(dataset, 1e-4, 9) {
        let edges = window.to_array().map(|edge| edge.to_string()).join(",");
        let request = json!({ "window": window.to_array(), "source": covered, "output": dataset.path("duckdb.parquet") });
        let mut query = || {
            let mut spq = Command::new(builds::spq()?);
            builds::run_quietly(
                spq.arg("query")
                    .arg(&spatial)
                    .args(["--bbox", &edges, "--force", "-o"])
                    .arg(&output),
            )
        };
        let outputs = [Some(&*output), request["output"].as_str().map(Path::new)];
        let both = race_to_files(
            outputs,
            [&mut query, &mut || {
                // A covering may be rounded outward.
                ensure!(rivals.ask(&request)?.as_u64() >= Some(rows as u64), "the rival lost rows");
                Ok(())
            }],
        )?;
        ensure!(
            ours::window(&output, None)?.0 == rows,
            "the window has other rows than a full scan"
        );
        times.iter_mut().zip(both).for_each(|(times, own)| times.push(own));
    }
    let [ours, theirs] = times.map(median);
    report.add(
        &WINDOW,
        &dataset.name,
        [("ours", ours), ("DuckDB", theirs), ("share", ours / theirs)],
    );
    Ok(())
}

pub(crate) fn against_gdal(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let (mut rivals, mut reads, mut writes) = (Rivals::start()?, Vec::new(), Vec::new());
    let (spatial, converted) = (dataset.as_spatial_parquet()?, dataset.path("converted.parquet"));
    for (name, extension) in &FORMATS[1..] {
        let input =
            (dataset.rows <= MOST_ROWS_FOR_GDAL).then(|| exported(dataset, extension)).flatten();
        if ["geojson", "shp"].contains(extension) {
            let race = |input: &PathBuf| {
                against(dataset, &mut rivals, [input, &converted], &json!({ "gdal": input }))
            };
            let [ours, theirs] = input.as_ref().map_or(Ok([f64::NAN; 2]), race)?;
            reads.extend([
                (name.to_string(), ours),
                ("GDAL".to_owned(), theirs),
                ("×".to_owned(), theirs / ours),
            ]);
        }
        let [output, their_output] =
            ["ours", "gdal"].map(|stem| dataset.path(stem).with_extension(extension));
        let request = json!({ "gdal_writes": exported(dataset, "arrow"), "output": their_output });
        // GDAL refuses some nested types in some formats.
        let can_race = input.is_some() && rivals.ask(&request)? == dataset.rows;
        let [ours, theirs] = match can_race {
            true => against(dataset, &mut rivals, [&spatial, &output], &request)?,
            false => [f64::NAN; 2],
        };
        writes.extend([(*name, ours), ("×", theirs / ours)]);
    }
    report.add(&GDAL_READS, &dataset.name, reads);
    report.add(&GDAL_WRITES, &dataset.name, writes);
    Ok(())
}

pub(crate) fn on_two_threads(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let gain = |input: &Path, output: &Path| {
        let on = |threads| convert(input, output, &["--threads", threads]);
        let [one, two] = race_to_files([Some(output); 2], [&mut || on("1"), &mut || on("2")])?;
        check(dataset, input, output).map(|()| one / two)
    };
    let (spatial, mut cells) = (dataset.as_spatial_parquet()?, Vec::new());
    for (name, extension) in FORMATS {
        let both = |input: PathBuf| {
            let output = dataset.path("ours").with_extension(extension);
            anyhow::Ok([
                gain(&input, &dataset.path("converted.parquet"))?,
                gain(&spatial, &output)?,
            ])
        };
        let [from, to] = exported(dataset, extension).map_or(Ok([f64::NAN; 2]), both)?;
        cells.extend([(format!("from {name}"), from), ("to".to_owned(), to)]);
    }
    report.add(&THREADS, &dataset.name, cells);
    Ok(())
}
