//! Windows with attributes, each on a file opened anew.

use std::path::Path;

use anyhow::{Result, ensure};
use spatial_parquet::{Bbox, ReadStats, Sort, WriteOptions};

use super::dataset::Dataset;
use super::measure::{median, once};
use super::ours;
use super::report::{Heading, Report};
use super::rivals::{flatgeobuf, geoparquet};

pub(super) const WINDOWS: usize = 41;

const SMALL: Heading = Heading {
    title: "Windows of 0.01%",
    method: "Medians over 41 windows centred on random features, with all attributes, opening the file each time. Times are \
             milliseconds. GeoParquet has zstd 3, a covering and a page index, with the fastest of three page sizes. \
             FlatGeobuf only visits its features and builds nothing from them.",
    charted: false,
};
const FILTERS: Heading = Heading {
    title: "The paper's filters",
    method: "Medians, geometry only, with no filter and with windows of 0.005% and 1% of the extent. Times are milliseconds. \
             The paper reports up to two orders of magnitude, on data a hundred times larger.",
    charted: false,
};

/// A window, and the number of rows that a full scan finds in it.
type Window = (Bbox, usize);

/// Windows of `share` of the extent's area.
pub(super) fn windows(dataset: &Dataset, share: f64, count: usize) -> Vec<Window> {
    let (boxes, extent): (Vec<_>, _) =
        (dataset.boxes.iter().filter(|bbox| !bbox.is_empty()).collect(), dataset.extent());
    let (half_width, half_height) = (
        (extent.xmax - extent.xmin) * share.sqrt() / 2.0,
        (extent.ymax - extent.ymin) * share.sqrt() / 2.0,
    );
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

fn check((window, expected): Window, rows: usize) -> Result<()> {
    ensure!(rows == expected, "{window:?} gave {rows} rows, and a full scan {expected}");
    Ok(())
}

pub(super) fn checked_stats(path: &Path, windows: &[Window]) -> Result<Vec<ReadStats>> {
    let read = |&window: &Window| {
        ours::window(path, Some(window.0))
            .and_then(|(rows, stats)| check(window, rows).map(|()| stats))
    };
    windows.iter().map(read).collect()
}

/// For each reader, the median over `windows` of the best of three times. They take turns by window.
fn median_times<const N: usize>(
    windows: &[Window],
    readers: [&dyn Fn(Bbox) -> Result<usize>; N],
) -> Result<[f64; N]> {
    let mut times = [(); N].map(|()| Vec::new());
    for &window in windows {
        for (times, read) in times.iter_mut().zip(readers) {
            let time = |_| {
                once(|| read(window.0)).and_then(|(time, rows)| check(window, rows).map(|()| time))
            };
            times.push(
                (0..3)
                    .map(time)
                    .collect::<Result<Vec<_>>>()?
                    .into_iter()
                    .fold(f64::INFINITY, f64::min),
            );
        }
    }
    Ok(times.map(median))
}

fn percent_of_pages(stats: &[ReadStats]) -> f64 {
    median(
        stats
            .iter()
            .map(|stats| 100.0 * stats.pages_read as f64 / stats.pages_total as f64)
            .collect(),
    )
}

pub(super) fn small(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let windows = windows(dataset, 1e-4, WINDOWS);
    let path = dataset.save(
        "windows.parquet",
        &ours::write(&dataset.sorted, WriteOptions::new().sort(Sort::None))?,
    )?;
    let (covered, fgb, mut theirs) =
        (geoparquet::with_covering(&dataset.sorted)?, dataset.path("windows.fgb"), Vec::new());
    for page_vertices in [2048, 8192, 32_768] {
        let page_rows = (page_vertices * dataset.rows / dataset.vertices).max(1) as usize;
        let properties =
            geoparquet::indexed(geoparquet::properties(&covered, geoparquet::zstd(3)?), page_rows);
        theirs.push(dataset.save(
            &format!("{page_vertices}.geoparquet"),
            &geoparquet::write_in_groups(&covered, properties, 32 << 20)?,
        )?);
    }
    ours::export(&dataset.sorted, &fgb)?;
    // With a null or empty geometry FlatGeobuf has no index, and takes no part.
    let has_index = flatgeobuf::window(&fgb, windows[0].0).is_ok();
    let our_window = |window| Ok(ours::window(&path, Some(window))?.0);
    let [our_time, fgb_time, their_times @ ..] = median_times(
        &windows,
        [
            &our_window,
            &|window| if has_index { flatgeobuf::window(&fgb, window) } else { our_window(window) },
            &|window| geoparquet::window(&theirs[0], window),
            &|window| geoparquet::window(&theirs[1], window),
            &|window| geoparquet::window(&theirs[2], window),
        ],
    )?;
    let (their_time, fgb_time) = (
        their_times.into_iter().fold(f64::INFINITY, f64::min),
        if has_index { fgb_time } else { f64::NAN },
    );
    let cells = [
        ("rows", median(windows.iter().map(|(_, rows)| *rows as f64).collect())),
        ("% of pages", percent_of_pages(&checked_stats(&path, &windows)?)),
        ("time", our_time),
        ("GeoParquet", their_time),
        ("× as fast", their_time / our_time),
        ("FlatGeobuf", fgb_time),
        ("× its time", our_time / fgb_time),
    ];
    report.add(&SMALL, &dataset.name, cells);
    Ok(())
}

pub(super) fn filters(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let path = dataset.save(
        "filters.parquet",
        &ours::write(&dataset.sorted.geometry_only()?, WriteOptions::new().sort(Sort::None))?,
    )?;
    let [full] = median_times(
        &[(Bbox::EMPTY, dataset.rows as usize)],
        [&|_| Ok(ours::window(&path, None)?.0)],
    )?;
    let all = ours::window(&path, None)?.1;
    let mut cells = vec![
        ("all: time".to_owned(), full),
        ("pages".to_owned(), all.pages_read as f64),
        ("kB".to_owned(), all.bytes_read as f64 / 1e3),
    ];
    for (name, share) in [("0.005%", 5e-5), ("1%", 1e-2)] {
        let windows = windows(dataset, share, 21);
        let ([time], stats) = (
            median_times(&windows, [&|window| Ok(ours::window(&path, Some(window))?.0)])?,
            checked_stats(&path, &windows)?,
        );
        let typical = |figure: fn(&ReadStats) -> u64| {
            median(stats.iter().map(|stats| figure(stats) as f64).collect())
        };
        cells.extend([
            (format!("{name}: time"), time),
            ("pages".to_owned(), typical(|stats| stats.pages_read)),
            ("kB".to_owned(), typical(|stats| stats.bytes_read) / 1e3),
        ]);
    }
    report.add(&FILTERS, &dataset.name, cells);
    Ok(())
}
