//! The npm package and the static viewer in Chromium. `web/bench/run.js` does the measuring.

use std::process::Command;

use anyhow::{Context, Result};
use geoconvert::{Map, Options, Style};
use serde_json::{Value, json};
use spatial_parquet::{Sort, WriteOptions};

use crate::dataset::Dataset;
use crate::maps::{is_in_degrees, with_overviews};
use crate::measure::repeats;
use crate::ours;
use crate::report::{Heading, Report};
use crate::windows::windows;

const READING: Heading = Heading {
    title: "In Chromium",
    method: "Milliseconds for our package, and how many times as long each rival takes on sorted GeoParquet with a covering, or \
             on FlatGeobuf. `whole` reads all geometry from memory into arrays of doubles; the rivals' WKB goes through a tight \
             loop. `window` is the median of five of 0.01%, with all columns, from opening the URL, with 20 ms a request and \
             100 Mbit/s. parquet-wasm is told the window's row groups.",
    charted: false,
};
const MODULE: Heading =
    Heading { title: "WebAssembly modules", method: "Kilobytes, gzipped.", charted: false };
const PICTURE: Heading = Heading {
    title: "A first picture in Chromium",
    method: "Milliseconds from opening the static viewer with an empty cache until all tiles are drawn, on that network, with \
             code gzipped and software WebGL. The same page is also given our PMTiles of the same geometry. `kB` are of data, \
             and `block` is the main thread's longest task while panning at three zooms, or 0 if none takes 50 ms.",
    charted: false,
};

fn measure(dataset: &Dataset, mut settings: Value) -> Result<Value> {
    builds::web::build()?;
    settings["folder"] = json!(dataset.path(""));
    settings["rounds"] = json!(repeats(3));
    let mut node = Command::new("node");
    node.arg(builds::web::package().join("bench/run.js")).arg(settings.to_string());
    Ok(serde_json::from_str(&builds::output(node.env("SPQ_WEB", builds::web::folder()))?)?)
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}

pub(crate) fn reading(dataset: &Dataset, report: &mut Report) -> Result<()> {
    for (name, table) in
        [("shapes", &dataset.unsorted.geometry_only()?), ("table", &dataset.unsorted)]
    {
        let ours =
            dataset.save(&format!("{name}.parquet"), &ours::write(table, WriteOptions::new())?)?;
        for extension in ["geoparquet", "fgb"] {
            let options = Options::new().force(true).sort(Sort::Hilbert);
            geoconvert::convert(&[&ours], ours.with_extension(extension), &options, |_| true)?;
        }
    }
    let small = windows(dataset, 1e-4, 5)
        .into_iter()
        .map(|(window, rows)| json!([window.to_array(), rows]));
    let geometry = dataset.sorted.schema.fields().last().context("no geometry")?.name();
    let figures = measure(
        dataset,
        json!({ "geometry": geometry, "vertices": dataset.vertices, "windows": Vec::from_iter(small) }),
    )?;
    let mut cells = Vec::new();
    for (name, times) in [("whole", &figures["whole"]), ("window", &figures["windows"])] {
        let (ours, all) = (number(&times["ours"]), times.as_object().context("no times")?);
        let rivals = all.iter().filter(|(reader, _)| *reader != "ours");
        let least = rivals.clone().map(|(_, time)| number(time)).fold(f64::NAN, f64::min);
        cells.push((name.to_owned(), ours));
        cells.extend(rivals.map(|(reader, time)| (format!("× {reader}"), number(time) / ours)));
        cells.push(("× the best".to_owned(), least / ours));
    }
    report.add(&READING, &dataset.name, cells);
    report.add(
        &MODULE,
        &dataset.name,
        ["ours", "parquet-wasm"].map(|name| (name, number(&figures["modules"][name]) / 1e3)),
    );
    Ok(())
}

pub(crate) fn first_picture(dataset: &Dataset, report: &mut Report) -> Result<()> {
    if !is_in_degrees(dataset) {
        return Ok(());
    }
    let file = dataset.save("map.parquet", &with_overviews(dataset)?)?;
    geoconvert::convert(
        &[&file],
        dataset.path("data.pmtiles"),
        &Options::new().force(true),
        |_| true,
    )?;
    let tile_json = Map::open(&[file], &Options::new(), |_| true)?.tile_json(
        &dataset.name,
        "",
        &Style::default(),
    )?;
    let figures = measure(dataset, json!({ "tileJson": tile_json }))?;
    let cells = ["ours", "pmtiles"].map(|name| {
        let own = &figures[name];
        [
            (name, number(&own["ms"])),
            ("kB", number(&own["bytes"]) / 1e3),
            ("block", number(&own["block"])),
        ]
    });
    report.add(&PICTURE, &dataset.name, cells.concat());
    Ok(())
}
