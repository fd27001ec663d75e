//! The paper's Tables 2 and 3: size and time beside GeoParquet, Shapefile and GeoJSON.

use std::fs::File;
use std::path::Path;

use anyhow::{Result, ensure};
use flate2::read::GzEncoder;
use geoconvert::geoformats::{ReadOptions, Reader};
use geoschema::arrow::WkbArray;
use parquet::basic::Compression as ParquetCompression;
use spatial_parquet::{Codec, Compression, Sort, WriteOptions};

use crate::dataset::Dataset;
use crate::measure::once;
use crate::ours;
use crate::report::{Heading, Report};
use crate::rivals::geoparquet;
use crate::speed::{collect, discard};

const SIZE: Heading = Heading {
    title: "The paper's sizes",
    method: "Each format's size over that of our fp-delta file, geometry only and Hilbert-sorted: plain, and with gzip on both. \
             GeoParquet is WKB with four box columns. The last rows are from the paper's Table 2.",
    charted: true,
};
const TIME: Heading = Heading {
    title: "The paper's times",
    method: "Each format's time over that of our fp-delta file, uncompressed, to and from WKB and a file. Shapefile and \
             GeoJSON use this project's readers and writers. The last rows are from the paper's Table 3.",
    charted: true,
};

const FORMATS: [&str; 3] = ["GeoParquet", "Shapefile", "GeoJSON"];
const PAPER_DATASETS: [&str; 4] = ["Porto Taxi", "TIGER roads", "MS Buildings", "eBird"];
/// By dataset: two halves of Spatial Parquet and then each of [`FORMATS`].
type PaperTable = [[[f64; 4]; 2]; 4];
const PAPER_GIGABYTES: PaperTable = [
    [[0.856, 1.8, 1.4, 2.2], [0.388, 0.718, 0.654, 0.439]],
    [[3.5, 6.0, 6.4, 14.0], [1.9, 3.5, 3.5, 2.2]],
    [[8.2, 17.0, 19.0, 32.0], [4.0, 8.7, 7.8, 3.8]],
    [[11.0, 43.0, 28.0, 97.0], [1.9, 6.0, 5.7, 1.8]],
];
const PAPER_SECONDS: PaperTable = [
    [[74.0, 226.0, 123.0, 105.0], [49.0, 17.0, 88.0, 55.0]],
    [[215.0, 99.0, 490.0, 485.0], [143.0, 64.0, 43.0, 424.0]],
    [[544.0, 425.0, 1445.0, 956.0], [455.0, 204.0, 161.0, 610.0]],
    [[833.0, 1490.0, 4246.0, 2342.0], [546.0, 500.0, 534.0, 1280.0]],
];

fn ratios(halves: [[f64; 4]; 2]) -> Vec<f64> {
    halves.iter().flat_map(|[ours, others @ ..]| others.map(|other| other / ours)).collect()
}

fn add(
    report: &mut Report,
    heading: &'static Heading,
    name: &str,
    labels: [&str; 2],
    ours: [[f64; 4]; 2],
    paper: PaperTable,
) {
    let columns =
        labels.iter().flat_map(|label| FORMATS.map(|format| format!("{format}, {label}")));
    report.add(heading, name, columns.zip(ratios(ours)));
    report.cite(
        heading,
        PAPER_DATASETS
            .iter()
            .zip(paper)
            .map(|(name, halves)| (format!("*paper: {name}*"), ratios(halves)))
            .collect(),
    );
}

fn gzipped(path: &Path) -> Result<f64> {
    Ok(std::io::copy(
        &mut GzEncoder::new(File::open(path)?, flate2::Compression::default()),
        &mut std::io::sink(),
    )? as f64)
}

/// Bytes, bytes with gzip, and the times to write and read; all NaN if the format cannot hold the data.
fn other_format(
    dataset: &Dataset,
    table: &super::table::Table,
    extensions: &[&str],
) -> Result<[f64; 4]> {
    let path = dataset.path("baseline").with_extension(extensions[0]);
    let Ok((write, bytes)) = once(|| ours::export(table, &path)) else { return Ok([f64::NAN; 4]) };
    let (read, batches) =
        once(|| Ok(Reader::open(&path, &ReadOptions::new())?.collect::<Result<Vec<_>, _>>()?))?;
    // A Shapefile turns rings round, so it is the boxes that are compared.
    let wkb: Vec<_> = batches.iter().filter_map(|batch| WkbArray::new(batch.column(0))).collect();
    let bbox = |wkb: Option<&[u8]>| {
        wkb.and_then(|wkb| geoschema::wkb::summarize(wkb).ok())
            .map_or(geoschema::Bbox::EMPTY, |summary| summary.bbox)
    };
    ensure!(
        wkb.iter().flat_map(WkbArray::iter).map(bbox).eq(dataset.boxes.iter().copied()),
        "{} changed the geometry",
        path.display()
    );
    let gzip = extensions
        .iter()
        .map(|extension| gzipped(&path.with_extension(extension)))
        .sum::<Result<f64>>()?;
    Ok([bytes as f64, gzip, write, read])
}

pub(crate) fn run(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let (table, options) = (
        dataset.sorted.geometry_only()?,
        WriteOptions::new().sort(Sort::None).codec(Codec::FpDelta),
    );
    let (write, path) =
        once(|| dataset.save("baseline.parquet", &ours::write(&table, options.clone())?))?;
    let sizes = [Compression::None, Compression::Gzip]
        .map(|compression| ours::checked_size(&table, options.clone().compression(compression)));
    let [plain, gzip] = sizes;
    let ours = [plain? as f64, gzip? as f64, write, once(|| ours::read_wkb(&path, &discard))?.0];

    let as_geoparquet = |compression| {
        geoparquet::write(
            &geoparquet::with_covering(&table)?,
            geoparquet::properties(&table, compression).set_dictionary_enabled(false),
        )
    };
    let (write, path) = once(|| {
        dataset.save("baseline.geoparquet", &as_geoparquet(ParquetCompression::UNCOMPRESSED)?)
    })?;
    table.check_geometry(&collect(|visit| geoparquet::read_wkb(&path, &visit))?)?;
    let gzip = as_geoparquet(Compression::Gzip.into())?.len() as f64;
    let theirs = [
        path.metadata()?.len() as f64,
        gzip,
        write,
        once(|| geoparquet::read_wkb(&path, &discard))?.0,
    ];

    let (shapefile, geojson) = (
        other_format(dataset, &table, &["shp", "shx", "dbf"])?,
        other_format(dataset, &table, &["geojson"])?,
    );
    let across = |figure: usize| [ours, theirs, shapefile, geojson].map(|format| format[figure]);
    add(report, &SIZE, &dataset.name, ["plain", "gzip"], [across(0), across(1)], PAPER_GIGABYTES);
    add(report, &TIME, &dataset.name, ["write", "read"], [across(2), across(3)], PAPER_SECONDS);
    Ok(())
}
