//! Windows with attributes, from a disk and from a server.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use arrow_array::RecordBatch;
use geoschema::arrow::WkbArray;
use object_store::ClientOptions;
use object_store::http::HttpBuilder;
use spatial_parquet::{Bbox, ReadStats, Reader, Sort, WriteOptions};

use crate::dataset::Dataset;
use crate::measure::{median, once, repeats};
use crate::report::{Heading, Report};
use crate::rivals::flatgeobuf;
use crate::rivals::geoparquet::{self, Opened};
use crate::{ours, server};

pub(crate) const WINDOWS: usize = 41;
const REMOTE_WINDOWS: usize = 9;

const SMALL: Heading = Heading {
    title: "Windows of 0.01%",
    method: "Medians over 41 windows centred on random features, to Arrow with all attributes and WKB. Times are \
             milliseconds: ours with the file opened each time, and kept open. Beside each is how many times as fast that is as \
             GeoParquet with zstd 3, a covering and a page index, at the fastest of three page sizes, and its share of \
             FlatGeobuf's time. \"Visiting\" is that share if FlatGeobuf builds nothing.",
    charted: false,
};
const TINY: Heading = Heading { title: "Windows of 0.0001%", method: "The same.", charted: false };
const REMOTE: Heading = Heading {
    title: "Windows over HTTP",
    method: "Median milliseconds for nine windows of 0.01%, opening the URL each time, from a server on loopback that adds \
             20 ms to each request and sends 100 Mbit/s in all. The last column is how many times as fast we are as the better rival.",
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

/// `count` windows around random features, each of `share` of the extent's area.
pub(crate) fn windows(dataset: &Dataset, share: f64, count: usize) -> Vec<Window> {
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
    (0..repeats(count)).map(around).collect()
}

fn check((window, expected): Window, rows: usize) -> Result<()> {
    ensure!(rows == expected, "{window:?} gave {rows} rows, and a full scan {expected}");
    Ok(())
}

pub(crate) fn checked_stats(path: &Path, windows: &[Window]) -> Result<Vec<ReadStats>> {
    let read = |&window: &Window| {
        ours::window(path, Some(window.0))
            .and_then(|(rows, stats)| check(window, rows).map(|()| stats))
    };
    windows.iter().map(read).collect()
}

type Read<'a> = Box<dyn Fn(Bbox) -> Result<usize> + 'a>;

/// Each reader's milliseconds: the median over `windows` of the best of `tries`. The readers take turns by window.
fn median_times(windows: &[Window], readers: &[Read], tries: usize) -> Result<Vec<f64>> {
    let mut times = vec![Vec::new(); readers.len()];
    for &window in windows {
        for (times, read) in times.iter_mut().zip(readers) {
            let time = |_| {
                once(|| read(window.0)).and_then(|(time, rows)| check(window, rows).map(|()| time))
            };
            times.push(least(&(0..repeats(tries)).map(time).collect::<Result<Vec<_>>>()?));
        }
    }
    Ok(times.into_iter().map(median).collect())
}

/// The shortest time, or NaN if there are none.
fn least(times: &[f64]) -> f64 {
    times.iter().copied().fold(f64::NAN, f64::min)
}

/// The same sorted rows in each format.
struct Files {
    ours: PathBuf,
    geoparquet: Vec<PathBuf>,
    /// With a null or empty geometry FlatGeobuf has no index, and takes no part.
    flatgeobuf: Option<PathBuf>,
}

impl Files {
    fn new(dataset: &Dataset) -> Result<Files> {
        let ours = dataset.save(
            "windows.parquet",
            &ours::write(&dataset.sorted, WriteOptions::new().sort(Sort::None))?,
        )?;
        let (covered, fgb) =
            (geoparquet::with_covering(&dataset.sorted)?, dataset.path("windows.fgb"));
        let with_pages = |vertices: u64| {
            let rows = (vertices * dataset.rows / dataset.vertices).max(1) as usize;
            let properties =
                geoparquet::indexed(geoparquet::properties(&covered, geoparquet::zstd(3)?), rows);
            dataset.save(
                &format!("{vertices}.geoparquet"),
                &geoparquet::write_in_groups(&covered, properties, 32 << 20)?,
            )
        };
        let geoparquet = [2048, 8192, 32_768].map(with_pages).into_iter().collect::<Result<_>>()?;
        ours::export(&dataset.sorted, &fgb)?;
        let (window, _) = windows(dataset, 1e-4, 1)[0];
        let built = flatgeobuf::window(&File::open(&fgb)?, window).ok();
        built.iter().try_for_each(|batch| check_boxes(batch, window))?;
        Ok(Files { ours, geoparquet, flatgeobuf: built.map(|_| fgb) })
    }
}

fn check_boxes(batch: &RecordBatch, window: Bbox) -> Result<()> {
    let wkb =
        batch.columns().last().and_then(|array| WkbArray::new(array)).context("no geometry")?;
    wkb.iter().try_for_each(|wkb| {
        let bbox = geoschema::wkb::summarize(wkb.unwrap_or_default())?.bbox;
        ensure!(bbox.intersects(&window), "a geometry lies outside its window");
        Ok(())
    })
}

pub(crate) fn small(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let files = Files::new(dataset)?;
    let reader = Reader::open(&files.ours)?;
    let mut readers: Vec<Read> = vec![
        Box::new(|window| Ok(ours::window(&files.ours, Some(window))?.0)),
        Box::new(|window| Ok(ours::window_of(&reader, Some(window))?.0)),
    ];
    for path in &files.geoparquet {
        let opened = Opened::new(path)?;
        readers.push(Box::new(|window| Opened::new(path)?.window(window)));
        readers.push(Box::new(move |window| opened.window(window)));
    }
    let first_flatgeobuf = readers.len();
    if let Some(path) = &files.flatgeobuf {
        let file = File::open(path)?;
        readers.push(Box::new(|window| {
            Ok(flatgeobuf::window(&File::open(&*path)?, window)?.num_rows())
        }));
        readers.push(Box::new(move |window| Ok(flatgeobuf::window(&file, window)?.num_rows())));
        readers.push(Box::new(|window| flatgeobuf::visit(path, window)));
    }
    for (heading, share) in [(&SMALL, 1e-4), (&TINY, 1e-6)] {
        let windows = windows(dataset, share, WINDOWS);
        let times = median_times(&windows, &readers, 3)?;
        let flatgeobuf =
            |way: usize| times.get(first_flatgeobuf + way).copied().unwrap_or(f64::NAN);
        let mut cells =
            vec![("rows", median(windows.iter().map(|(_, rows)| *rows as f64).collect()))];
        for (way, name) in ["opened", "kept open"].into_iter().enumerate() {
            let geoparquet: Vec<_> =
                times[2 + way..first_flatgeobuf].iter().copied().step_by(2).collect();
            cells.extend([
                (name, times[way]),
                ("× GeoParquet", least(&geoparquet) / times[way]),
                ("share of FlatGeobuf", times[way] / flatgeobuf(way)),
            ]);
        }
        cells.insert(4, ("visiting", times[0] / flatgeobuf(2)));
        report.add(heading, &dataset.name, cells);
    }
    Ok(())
}

pub(crate) fn remote(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let (files, root) = (Files::new(dataset)?, server::start(dataset.path(""))?);
    let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let url = |path: &Path| format!("{root}/{}", name(path));
    let runtime = tokio::runtime::Runtime::new()?;
    let store = HttpBuilder::new()
        .with_url(&root)
        .with_client_options(ClientOptions::new().with_allow_http(true))
        .build()?;
    let mut readers: Vec<Read> =
        vec![Box::new(|window| Ok(ours::window(url(&files.ours).as_ref(), Some(window))?.0))];
    for path in &files.geoparquet {
        readers.push(Box::new(|window| {
            runtime.block_on(geoparquet::remote_window(&store, &name(path), window))
        }));
    }
    if let Some(path) = &files.flatgeobuf {
        readers.push(Box::new(|window| {
            Ok(runtime.block_on(flatgeobuf::remote_window(&url(path), window))?.num_rows())
        }));
    }
    let times = median_times(&windows(dataset, 1e-4, REMOTE_WINDOWS), &readers, 1)?;
    let (geoparquet, flatgeobuf) = times[1..].split_at(files.geoparquet.len());
    let cells = [
        ("ours", times[0]),
        ("GeoParquet", least(geoparquet)),
        ("FlatGeobuf", least(flatgeobuf)),
        ("×", least(&times[1..]) / times[0]),
    ];
    report.add(&REMOTE, &dataset.name, cells);
    Ok(())
}

pub(crate) fn filters(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let path = dataset.save(
        "filters.parquet",
        &ours::write(&dataset.sorted.geometry_only()?, WriteOptions::new().sort(Sort::None))?,
    )?;
    let time = |windows: &[Window], is_whole: bool| {
        let read = |window| Ok(ours::window(&path, (!is_whole).then_some(window))?.0);
        anyhow::Ok(median_times(windows, &[Box::new(read)], 3)?[0])
    };
    let full = time(&[(Bbox::EMPTY, dataset.rows as usize)], true)?;
    let all = ours::window(&path, None)?.1;
    let mut cells = vec![
        ("all: time".to_owned(), full),
        ("pages".to_owned(), all.pages_read as f64),
        ("kB".to_owned(), all.bytes_read as f64 / 1e3),
    ];
    for (name, share) in [("0.005%", 5e-5), ("1%", 1e-2)] {
        let windows = windows(dataset, share, 21);
        let (time, stats) = (time(&windows, false)?, checked_stats(&path, &windows)?);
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
