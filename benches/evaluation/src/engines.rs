//! The same queries in DuckDB and SedonaDB, over our file and over GeoParquet.

use anyhow::{Context, Result, ensure};
use builds::duckdb;
use serde_json::{Value, json};

use crate::dataset::Dataset;
use crate::measure::{median, race};
use crate::report::{Heading, Report};
use crate::rivals::process::{Rivals, interpreter};
use crate::windows::windows;

const IN_DUCKDB: Heading = Heading {
    title: "In DuckDB",
    method: "Milliseconds over our file, and how many times as fast that is as over sorted GeoParquet with a covering. A window is \
             the median of five of 0.01%, to Arrow with all columns; GeoParquet's is a test of the covering. Two queries scan all geometry: \
             one fetches it as Arrow, and one computes the greatest `ST_XMax`. The last query finds each flat attribute's greatest value, grouped by whether the first is null.",
    charted: false,
};
const IN_SEDONA: Heading = Heading {
    title: "In SedonaDB",
    method: "The same, with `ST_Intersects` for windows.",
    charted: false,
};

pub(crate) fn in_duckdb(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let extension = duckdb::build()?.join(duckdb::WITH_SPATIAL);
    run(json!({ "engine": "duckdb", "extension": extension }), &IN_DUCKDB, dataset, report)
}

pub(crate) fn in_sedona(dataset: &Dataset, report: &mut Report) -> Result<()> {
    builds::python::install_package(&interpreter()?)?;
    run(json!({ "engine": "sedona" }), &IN_SEDONA, dataset, report)
}

/// `setup` tells `engines.py` which engine to start.
fn run(
    mut setup: Value,
    heading: &'static Heading,
    dataset: &Dataset,
    report: &mut Report,
) -> Result<()> {
    let (ours, theirs) = (dataset.as_spatial_parquet()?, dataset.path("covered.parquet"));
    let options = geoconvert::Options::new().format("geoparquet".parse()?).force(true);
    geoconvert::convert(&[&ours], &theirs, &options, |_| true)?;
    let geometry = dataset.sorted.schema.fields().last().context("no geometry")?.name();
    let flat = dataset
        .sorted
        .schema
        .fields()
        .iter()
        .filter(|own| own.data_type().is_primitive() || own.data_type().is_string());
    let attributes: Vec<_> = flat.map(|own| own.name()).collect();
    let engine = std::cell::RefCell::new(Rivals::of_script("engines.py")?);
    let ask = |request: &Value| engine.borrow_mut().ask(request);
    setup["ours"] = json!(ours);
    setup["theirs"] = json!(theirs);
    setup["geometry"] = json!(geometry);
    ask(&setup)?;
    let times = |query: Value| {
        let [ours, theirs] =
            ["ours", "theirs"].map(|table| json!({ "table": table, "query": query }));
        let answers = [ask(&ours)?, ask(&theirs)?];
        ensure!(answers[0] == answers[1], "the two files answer {query} with {answers:?}");
        race([&mut || ask(&ours).map(drop), &mut || ask(&theirs).map(drop)])
    };
    let small = windows(dataset, 1e-4, 5)
        .into_iter()
        .map(|(window, _)| times(json!({ "window": window.to_array() })));
    let small = small.collect::<Result<Vec<_>>>()?;
    let queries = [
        ("window", [0, 1].map(|side| median(small.iter().map(|both| both[side]).collect()))),
        ("fetch", times(json!({ "fetch": true }))?),
        ("compute", times(json!({}))?),
        (
            "attributes",
            if attributes.is_empty() {
                [f64::NAN; 2]
            } else {
                times(json!({ "attributes": attributes }))?
            },
        ),
    ];
    report.add(
        heading,
        &dataset.name,
        queries.into_iter().flat_map(|(name, [ours, theirs])| [(name, ours), ("×", theirs / ours)]),
    );
    Ok(())
}
