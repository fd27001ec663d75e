//! Whole files, geometry only: size, writing and reading beside GeoParquet.

use std::sync::Mutex;

use anyhow::{Result, ensure};
use geoschema::Columns;
use spatial_parquet::{Codec, Sort, WriteOptions};

use super::dataset::{Dataset, Table};
use super::measure::{best, with_threads};
use super::ours;
use super::report::{Heading, Report};
use super::rivals::geoparquet;

const SPEED: Heading = Heading {
    title: "Writing and reading",
    method: "Milliseconds, geometry only, all cores. Both formats get the same Hilbert-sorted WKB and write to memory; \
             both read from a cached file and drop each batch. GeoParquet is WKB with zstd 3 and no covering. \
             Columns marked × are how many times as fast we are.",
};
const THREADS: Heading = Heading {
    title: "Two threads",
    method: "How many times as fast two threads are as one, for the same writing and reading.",
};
const SIZE: Heading = Heading {
    title: "File size",
    method: "Bytes per vertex of a whole Hilbert-sorted file, geometry only.",
};

/// What a read gives `visit`, in the file's order.
pub(super) fn collect<T: Send>(
    read: impl FnOnce(&(dyn Fn(usize, T) + Sync)) -> Result<()>,
) -> Result<Vec<T>> {
    let all = Mutex::new(Vec::new());
    read(&|group, batch| all.lock().expect("no visitor panics").push((group, batch)))?;
    let mut all = all.into_inner().expect("no visitor panics");
    all.sort_by_key(|(group, _)| *group);
    Ok(all.into_iter().map(|(_, batch)| batch).collect())
}

pub(super) fn discard<T>(_group: usize, batch: T) {
    std::hint::black_box(batch);
}

fn check_coordinates(table: &Table, found: Vec<Columns>) -> Result<()> {
    let (expected, found) = (
        table.wkb(),
        found.iter().flat_map(Columns::iter).map(|row| row.map(|geometry| geometry.to_wkb())),
    );
    ensure!(
        expected.iter().flat_map(|wkb| wkb.iter()).map(|wkb| wkb.map(<[u8]>::to_vec)).eq(found),
        "the coordinates came back changed"
    );
    Ok(())
}

pub(super) fn run(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let table = dataset.sorted.geometry_only()?;
    let options = WriteOptions::new().sort(Sort::None);
    let write = || best(|| ours::write(&table, options.clone()));
    let (our_write, our_file) = write()?;
    let (their_write, their_file) =
        best(|| geoparquet::write(&table, geoparquet::properties(&table, geoparquet::zstd(3)?)))?;
    let (our_path, their_path) =
        (dataset.save("ours.parquet", &our_file)?, dataset.save("theirs.parquet", &their_file)?);

    table.check_geometry(&collect(|visit| ours::read_wkb(&our_path, &visit))?)?;
    table.check_geometry(&collect(|visit| geoparquet::read_wkb(&their_path, &visit))?)?;
    check_coordinates(&table, collect(|visit| ours::read_coordinates(&our_path, &visit))?)?;
    check_coordinates(&table, collect(|visit| geoparquet::read_coordinates(&their_path, &visit))?)?;

    let read_arrays =
        || best(|| ours::read_coordinates(&our_path, &discard)).map(|(time, ())| time);
    let read_wkb = || best(|| ours::read_wkb(&our_path, &discard)).map(|(time, ())| time);
    let pairs = [
        ("write", our_write, their_write),
        (
            "to arrays",
            read_arrays()?,
            best(|| geoparquet::read_coordinates(&their_path, &discard))?.0,
        ),
        ("to WKB", read_wkb()?, best(|| geoparquet::read_wkb(&their_path, &discard))?.0),
    ];
    let cells = pairs.iter().flat_map(|&(what, ours, theirs)| {
        [
            (what.to_owned(), ours),
            ("GeoParquet".to_owned(), theirs),
            (format!("{what} ×"), theirs / ours),
        ]
    });
    report.add(&SPEED, &dataset.name, cells);

    let times = |threads| with_threads(threads, || Ok([write()?.0, read_arrays()?, read_wkb()?]));
    let (one, two) = (times(1)?, times(2)?);
    report.add(
        &THREADS,
        &dataset.name,
        (0..3).map(|index| (pairs[index].0, one[index] / two[index])),
    );

    let paper = ours::write(&table, options.codec(Codec::FpDelta))?;
    let sizes = [("auto", &our_file), ("fp-delta", &paper), ("GeoParquet, zstd 3", &their_file)];
    report.add(
        &SIZE,
        &dataset.name,
        sizes.map(|(name, file)| (name, dataset.per_vertex(file.len()))),
    );
    Ok(())
}
