//! What overviews cost, and what they save.

use std::io;
use std::ops::Range;

use anyhow::{Result, ensure};
use bytes::Bytes;
use spatial_parquet::{Query, Reader, Source, WriteOptions};

use super::picture::Picture;
use super::views::{View, around, places, with_overviews};
use crate::commands::convert;
use crate::dataset::Dataset;
use crate::measure::race_to_files;
use crate::ours;
use crate::report::{Heading, Report};

const OVERVIEWS: Heading = Heading {
    title: "Overviews",
    method: "Geometry only. Size and time are what `--overviews` adds to `spq convert` from GeoParquet, in percent. The worst view \
             is of 1024 by 768 pixels, over zooms 0 to 16 in thirds around 30 features, in kB fetched by a new reader of a remote file. \
             Over the views around two features, `kept` is the least percentage of the exact picture's pixels that have a \
             generalised one within 2, and `true` is the same the other way round.",
    charted: false,
};

/// A file in memory that is read as a remote one would be.
struct Remote(Bytes);

impl Source for Remote {
    fn name(&self) -> &str {
        "the benchmark's file"
    }

    fn read_tail(&self, len: u64) -> io::Result<(u64, Bytes)> {
        Ok((self.0.len() as u64, self.0.slice(self.0.len().saturating_sub(len as usize)..)))
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        Ok(ranges
            .iter()
            .map(|range| self.0.slice(range.start as usize..range.end as usize))
            .collect())
    }

    fn is_remote(&self) -> bool {
        true
    }
}

/// The most kilobytes that any view fetches.
pub(super) fn worst_view(dataset: &Dataset, file: &Bytes) -> Result<f64> {
    let mut worst = 0;
    for View { window, resolution } in
        places(dataset, 30)?.into_iter().flat_map(|place| around(dataset, place))
    {
        let mut scan = Reader::from_source(Remote(file.clone()))?
            .scan_generalised(&Query::new().bbox(window), resolution)?;
        scan.by_ref().try_for_each(|batch| batch.map(drop))?;
        worst = worst.max(scan.stats().bytes_read);
    }
    Ok(worst as f64 / 1e3)
}

/// The two percentages of pixels that agree.
fn agreement(reader: &Reader, view: View) -> Result<[f64; 2]> {
    let (query, [mut exact, mut generalised]) =
        (Query::new().bbox(view.window), [view; 2].map(Picture::new));
    for batch in reader.scan_coordinates(&query)? {
        batch?.geometry.iter().flatten().for_each(|shape| exact.draw(shape));
    }
    let mut shapes = geoschema::Columns::new();
    for batch in reader.scan_generalised(&query, view.resolution)? {
        for wkb in geoschema::arrow::WkbArray::new(batch?.column(0))
            .iter()
            .flat_map(|own| own.iter())
            .flatten()
        {
            shapes.push_wkb(wkb)?;
        }
    }
    shapes.iter().flatten().for_each(|shape| generalised.draw(shape));
    let both = [exact.agreement(&generalised), generalised.agreement(&exact)];
    ensure!(both.iter().all(|[_, all]| *all > 0), "a view around a feature drew nothing");
    Ok(both.map(|[near, all]| 100.0 * near as f64 / all as f64))
}

pub(crate) fn run(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let geometry = dataset.unsorted.geometry_only()?;
    let (plain, file) =
        (ours::write(&geometry, WriteOptions::new())?, Bytes::from(with_overviews(dataset)?));
    let [source, without, with] = ["geometry.geoparquet", "plain.parquet", "overviews.parquet"]
        .map(|name| dataset.path(name));
    ours::export(&geometry, &source)?;
    let times = race_to_files(
        [Some(&*without), Some(&*with)],
        [&mut || convert(&source, &without, &[]), &mut || {
            convert(&source, &with, &["--overviews"])
        }],
    )?;
    let (reader, mut least) = (Reader::from_bytes(file.clone())?, [100.0f64; 2]);
    for view in places(dataset, 2)?.into_iter().flat_map(|place| around(dataset, place)) {
        let own = agreement(&reader, view)?;
        least = [0, 1].map(|way| least[way].min(own[way]));
    }
    let cells = [
        ("size", 100.0 * (file.len() as f64 / plain.len() as f64 - 1.0)),
        ("time", 100.0 * (times[1] / times[0] - 1.0)),
        ("worst view", worst_view(dataset, &file)?),
        ("kept", least[0]),
        ("true", least[1]),
    ];
    report.add(&OVERVIEWS, &dataset.name, cells);
    Ok(())
}
