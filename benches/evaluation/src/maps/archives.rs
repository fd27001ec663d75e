//! PMTiles output, beside tippecanoe's and tylertoo's.

use anyhow::{Context, Result};
use serde_json::json;

use super::overviews::worst_view;
use super::views::{is_in_degrees, places, with_overviews};
use crate::commands::convert;
use crate::dataset::Dataset;
use crate::measure::{once, race_to_files};
use crate::ours;
use crate::report::{Heading, Report};
use crate::rivals::process::Rivals;

const ARCHIVES: Heading = Heading {
    title: "PMTiles",
    method: "Geometry only, at the zooms that `tippecanoe -zg --drop-densest-as-needed` chooses. Milliseconds for the whole \
             `spq convert` process from GeoParquet, and how many times as long tippecanoe takes from FlatGeobuf and tylertoo \
             from GeoParquet, each run once. Size is ours over tippecanoe's. The worst view is that of our overviews over \
             that of its tiles. A rival that fails has no figure.",
    charted: false,
};

pub(crate) fn run(dataset: &Dataset, report: &mut Report) -> Result<()> {
    if !is_in_degrees(dataset) {
        return Ok(());
    }
    let (geometry, mut rivals) =
        (dataset.unsorted.geometry_only()?, Rivals::of_script("tiles.py")?);
    let [geoparquet, flatgeobuf, ours, first, second] =
        ["tiles.geoparquet", "tiles.fgb", "ours.pmtiles", "tippecanoe.pmtiles", "tylertoo.pmtiles"]
            .map(|name| dataset.path(name));
    ours::export(&geometry, &geoparquet)?;
    ours::export(&geometry, &flatgeobuf)?;
    let (tippecanoe, zoom) =
        once(|| rivals.ask(&json!({ "tippecanoe": flatgeobuf, "output": first })))?;
    let (tylertoo, is_done) =
        once(|| rivals.ask(&json!({ "tylertoo": geoparquet, "output": second, "zoom": zoom })))?;
    let flags = ["--max-zoom", &zoom.to_string()];
    let [time] = race_to_files([Some(&*ours)], [&mut || convert(&geoparquet, &ours, &flags)])?;
    let their_view = rivals.ask(&json!({ "views": first, "places": places(dataset, 30)? }))?;
    let our_view = worst_view(dataset, &with_overviews(dataset)?.into())?;
    let cells = [
        ("zoom", zoom.as_f64().context("no zoom")?),
        ("ms", time),
        ("× tippecanoe", tippecanoe / time),
        ("× tylertoo", if is_done == true { tylertoo / time } else { f64::NAN }),
        ("size", ours.metadata()?.len() as f64 / first.metadata()?.len() as f64),
        ("worst view", our_view * 1e3 / their_view.as_f64().context("no bytes")?),
    ];
    report.add(&ARCHIVES, &dataset.name, cells);
    Ok(())
}
