//! Our GDAL driver, beside GDAL's own for GeoPackage and FlatGeobuf.

use std::cell::RefCell;

use anyhow::{Result, ensure};
use builds::gdal;
use serde_json::{Value, json};

use crate::dataset::Dataset;
use crate::measure::{median, race};
use crate::report::{Heading, Report};
use crate::rivals::process::{Rivals, interpreter};
use crate::windows::windows;

const FEATURES: usize = 50_000;
const IDS: u64 = 500;
const HEADING: Heading = Heading {
    title: "Through pyogrio",
    method: "Milliseconds to open our file and read it with all columns, and how many times as fast that is as the better of \
             GeoPackage and FlatGeobuf, which GDAL wrote in the same order with their indexes. The whole and the window, the median \
             of eleven of 0.01%, use `read_arrow`. `features` reads up to 50,000 features one by one. \
             `drawn` reads a window of 0.01% as QGIS does to draw it: one by one, with no attributes. `by id` fetches up to \
             500 neighbouring features as it does for a selection or its table, without the fields that are lists.",
    charted: false,
};

pub(crate) fn run(dataset: &Dataset, report: &mut Report) -> Result<()> {
    gdal::for_pyogrio(&interpreter()?)?;
    let process = RefCell::new(Rivals::of_script("through_gdal.py")?);
    let ask = |request: &Value| process.borrow_mut().ask(request);
    ask(&json!(gdal::folder()))?;
    let paths =
        [dataset.as_spatial_parquet()?, dataset.path("by-gdal.gpkg"), dataset.path("by-gdal.fgb")];
    for copy in &paths[1..] {
        ask(&json!({ "path": paths[0], "copy": copy }))?;
    }
    let times = |query: Value| {
        let [ours, package, flat] = paths.each_ref().map(|path| {
            let mut request = query.clone();
            request["path"] = json!(path);
            request
        });
        let rows = [ask(&ours)?, ask(&package)?];
        ensure!(rows[0] == rows[1], "{query} gives {rows:?} rows");
        race([&mut || ask(&ours).map(drop), &mut || ask(&package).map(drop), &mut || {
            ask(&flat).map(drop)
        }])
    };
    let in_windows = |query: Value| -> Result<[f64; 3]> {
        let each = windows(dataset, 1e-4, 11).into_iter().map(|(window, _)| {
            let mut query = query.clone();
            query["window"] = json!(window.to_array());
            times(query)
        });
        let each = each.collect::<Result<Vec<_>>>()?;
        Ok([0, 1, 2].map(|format| median(each.iter().map(|all| all[format]).collect())))
    };
    let middle = dataset.rows / 2;
    let reads = [
        ("whole", times(json!({}))?),
        ("window", in_windows(json!({}))?),
        ("drawn", in_windows(json!({ "drawn": true }))?),
        ("features", times(json!({ "features": FEATURES }))?),
        ("by id", times(json!({ "ids": [middle, middle + middle.min(IDS)], "like": paths[0] }))?),
    ];
    let cells = reads
        .into_iter()
        .flat_map(|(name, [ours, package, flat])| [(name, ours), ("×", package.min(flat) / ours)]);
    report.add(&HEADING, &dataset.name, cells);
    Ok(())
}
