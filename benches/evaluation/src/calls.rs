//! The calls that people make from Python, over our file and over GeoParquet.

use std::cell::RefCell;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use crate::dataset::Dataset;
use crate::measure::{median, race};
use crate::report::{Heading, Report};
use crate::rivals::process::{Rivals, interpreter};
use crate::windows::windows;

const CALLS: Heading = Heading {
    title: "Calls from Python",
    method: "Milliseconds over our file, and how many times as fast that is as the same call on sorted GeoParquet with a covering, \
             which is not read. `where` is the median of five windows of 0.01% by `&&` in DuckDB 2.0, and the rival is the faster with or \
             without a test of the covering. `count` is its `count(*)`. `c` is the C interface's scan, beside Arrow's C++ reader. \
             `write` is of a GeoDataFrame, unsorted, beside `to_parquet` with no covering.",
    charted: false,
};

pub(crate) fn run(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let python = interpreter()?;
    builds::python::install_package(&python)?;
    let (ours, theirs) = (dataset.as_spatial_parquet()?, dataset.path("covered.parquet"));
    let options = geoconvert::Options::new().format("geoparquet".parse()?).force(true);
    geoconvert::convert(&[&ours], &theirs, &options, |_| true)?;
    let script = RefCell::new(Rivals::of_script("calls.py")?);
    let ask = |request: &Value| script.borrow_mut().ask(request);
    ask(&json!({
        "ours": ours,
        "theirs": theirs,
        "out": dataset.path("written.parquet"),
        "geometry": dataset.sorted.schema.fields().last().context("no geometry")?.name(),
        "c": builds::c_library()?,
        "duckdb": builds::python::newest_duckdb(&python)?,
    }))?;
    let times = |call: &str, rival: &str, window: Value| {
        let [ours, theirs] = ["ours", rival]
            .map(|side| json!({ "call": format!("{call} {side}"), "window": window }));
        let rows = [ask(&ours)?, ask(&theirs)?];
        ensure!(rows[0] == rows[1], "the two files answer {ours} with {rows:?} rows");
        race([&mut || ask(&ours).map(drop), &mut || ask(&theirs).map(drop)])
    };
    let in_window = |window: Value| -> Result<[f64; 2]> {
        let (plain, covered) =
            (times("where", "theirs", window.clone())?, times("where", "covered", window)?);
        Ok([0, 1].map(|side| plain[side].min(covered[side])))
    };
    let small = windows(dataset, 1e-4, 5)
        .into_iter()
        .map(|(window, _)| in_window(json!(window.to_array())));
    let small = small.collect::<Result<Vec<_>>>()?;
    let mut figures =
        vec![("where", [0, 1].map(|side| median(small.iter().map(|both| both[side]).collect())))];
    for call in ["count", "to_arrow", "c", "polars", "geopandas", "write"] {
        figures.push((call, times(call, "theirs", Value::Null)?));
    }
    report.add(
        &CALLS,
        &dataset.name,
        figures.into_iter().flat_map(|(name, [ours, theirs])| [(name, ours), ("×", theirs / ours)]),
    );
    Ok(())
}
