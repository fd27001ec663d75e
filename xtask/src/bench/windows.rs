//! Small windows with attributes, each on a file opened anew.

use anyhow::{Result, ensure};
use spatial_parquet::{Bbox, Sort, WriteOptions};

use super::dataset::Dataset;
use super::measure::{median, once};
use super::ours;
use super::report::{Heading, Report};
use super::rivals::geoparquet;

const WINDOWS: usize = 41;

const SMALL: Heading = Heading {
    title: "Windows of 0.01%",
    method: "Medians over 41 windows centred on random features, with all attributes, opening the file each time. \
             Times are milliseconds. GeoParquet has zstd 3, a covering and a page index, with the fastest of three page sizes.",
};

/// Windows of `share` of the extent's area, and how many rows each must find. The extent leaves out the
/// outer 0.1% of features on each side, so that a few wild coordinates do not make every window the world.
pub(super) fn windows(dataset: &Dataset, share: f64, count: usize) -> Vec<(Bbox, usize)> {
    let boxes: Vec<_> = dataset.boxes.iter().filter(|bbox| !bbox.is_empty()).collect();
    let edge = |edge: usize| {
        let mut values: Vec<f64> = boxes.iter().map(|bbox| bbox.to_array()[edge]).collect();
        let rank =
            if edge < 2 { values.len() / 1000 } else { values.len() - 1 - values.len() / 1000 };
        *values.select_nth_unstable_by(rank, f64::total_cmp).1
    };
    let (half_width, half_height) =
        ((edge(2) - edge(0)) * share.sqrt() / 2.0, (edge(3) - edge(1)) * share.sqrt() / 2.0);
    let around = |number: usize| {
        let feature = boxes[((number as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 16)
            as usize
            % boxes.len()];
        let (x, y) =
            (feature.xmin / 2.0 + feature.xmax / 2.0, feature.ymin / 2.0 + feature.ymax / 2.0);
        let window = Bbox::new(x - half_width, y - half_height, x + half_width, y + half_height);
        (window, boxes.iter().filter(|bbox| bbox.intersects(&window)).count())
    };
    (0..count).map(around).collect()
}

/// The median over `windows` of the better of two times, once the number of rows has been checked.
pub(super) fn median_time(
    windows: &[(Bbox, usize)],
    read: impl Fn(Bbox) -> Result<usize>,
) -> Result<f64> {
    let time = |&(window, expected): &(Bbox, usize)| {
        let (first, rows) = once(|| read(window))?;
        ensure!(rows == expected, "{window:?} gave {rows} rows, and a full scan {expected}");
        Ok(first.min(once(|| read(window))?.0))
    };
    Ok(median(windows.iter().map(time).collect::<Result<_>>()?))
}

pub(super) fn run(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let windows = windows(dataset, 1e-4, WINDOWS);
    let path = dataset.save(
        "windows.parquet",
        &ours::write(&dataset.sorted, WriteOptions::new().sort(Sort::None))?,
    )?;
    let our_time = median_time(&windows, |window| Ok(ours::window(&path, Some(window))?.0))?;
    let stats = windows
        .iter()
        .map(|(window, _)| Ok(ours::window(&path, Some(*window))?.1))
        .collect::<Result<Vec<_>>>()?;
    let pages = median(
        stats
            .iter()
            .map(|stats| 100.0 * stats.pages_read as f64 / stats.pages_total as f64)
            .collect(),
    );

    let covered = geoparquet::with_covering(&dataset.sorted)?;
    let mut their_time = f64::INFINITY;
    for page_vertices in [2048, 8192, 32_768] {
        let page_rows = (page_vertices * dataset.rows / dataset.vertices).max(1) as usize;
        let properties =
            geoparquet::indexed(geoparquet::properties(&covered, geoparquet::zstd(3)?), page_rows);
        let path = dataset.save(
            "windows.geoparquet",
            &geoparquet::write_in_groups(&covered, properties, 32 << 20)?,
        )?;
        their_time =
            their_time.min(median_time(&windows, |window| geoparquet::window(&path, window))?);
    }
    let rows = median(windows.iter().map(|(_, rows)| *rows as f64).collect());
    let cells = [
        ("rows", rows),
        ("% of pages", pages),
        ("time", our_time),
        ("GeoParquet", their_time),
        ("× as fast", their_time / our_time),
    ];
    report.add(&SMALL, &dataset.name, cells);
    Ok(())
}
