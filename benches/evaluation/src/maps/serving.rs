//! How long `spq view` takes over a tile.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::views::{ZOOMS, is_in_degrees, places, with_overviews};
use crate::dataset::Dataset;
use crate::measure::once;
use crate::report::{Heading, Report};

const SERVING: Heading = Heading {
    title: "A tile from `spq view`",
    method: "Milliseconds over HTTP, one tile at a time, for the tiles of zooms 0 to 16 that hold 30 features. Each tile counts once. \
             The file has overviews, and is in degrees.",
    charted: false,
};

fn tile_at([longitude, latitude]: [f64; 2], zoom: u8) -> String {
    let world = [
        longitude / 360.0 + 0.5,
        0.5 - latitude.to_radians().tan().asinh() / std::f64::consts::TAU,
    ];
    let [x, y] = world.map(|share| ((share * f64::from(zoom).exp2()) as u32).min((1 << zoom) - 1));
    format!("{zoom}/{x}/{y}")
}

fn fetch(host: &str, tile: &str) -> Result<()> {
    let (mut stream, mut answer) = (TcpStream::connect(host)?, Vec::new());
    stream.write_all(
        format!("GET /tiles/{tile}.mvt HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n\r\n")
            .as_bytes(),
    )?;
    stream.read_to_end(&mut answer)?;
    ensure!(
        answer.starts_with(b"HTTP/1.1 200"),
        "tile {tile}: {}",
        String::from_utf8_lossy(&answer)
    );
    Ok(())
}

pub(crate) fn run(dataset: &Dataset, report: &mut Report) -> Result<()> {
    if !is_in_degrees(dataset) {
        return Ok(());
    }
    let file = dataset.save("served.parquet", &with_overviews(dataset)?)?;
    let tiles = places(dataset, 30)?
        .into_iter()
        .flat_map(|place| ZOOMS.map(move |zoom| tile_at(place, zoom)));
    let tiles = std::collections::BTreeSet::from_iter(tiles);
    let mut server = Command::new(builds::spq()?);
    let mut server = server
        .args(["view", "--no-open"])
        .arg(file)
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()?;
    let mut time_all = || -> Result<Vec<f64>> {
        let address = BufReader::new(server.stdout.take().context("no pipe")?).lines().next();
        let address = address.context("spq view did not start")??;
        let host = address.trim_start_matches("http://").trim_end_matches('/');
        tiles.iter().map(|tile| Ok(once(|| fetch(host, tile))?.0)).collect()
    };
    let times = time_all();
    server.kill().and_then(|()| server.wait())?;
    let mut times = times?;
    times.sort_by(f64::total_cmp);
    let at = |share: f64| times[((times.len() - 1) as f64 * share).ceil() as usize];
    report.add(
        &SERVING,
        &dataset.name,
        [("median", at(0.5)), ("95th percentile", at(0.95)), ("worst", at(1.0))],
    );
    Ok(())
}
