//! Whole files, geometry only: writing and reading beside GeoParquet.

use std::sync::Mutex;

use anyhow::{Result, ensure};
use geoschema::Columns;
use spatial_parquet::{Sort, WriteOptions};

use crate::dataset::Dataset;
use crate::measure::race;
use crate::ours;
use crate::report::{Heading, Report};
use crate::rivals::geoparquet;
use crate::table::Table;

const SPEED: Heading = Heading {
    title: "Writing and reading",
    method: "Milliseconds, geometry only, all cores. Both formats get the same Hilbert-sorted WKB and write to memory; \
             both read from a cached file and drop each batch. GeoParquet is WKB with zstd 3 and no covering. \
             Columns marked × are how many times as fast we are.",
    charted: false,
};
const THREADS: Heading = Heading {
    title: "Two threads",
    method: "How many times as fast two threads are as one, for the same writing and reading.",
    charted: true,
};

/// What a read gives `visit`, in the file's order.
pub(crate) fn collect<T: Send>(
    read: impl FnOnce(&(dyn Fn(usize, T) + Sync)) -> Result<()>,
) -> Result<Vec<T>> {
    let all = Mutex::new(Vec::new());
    read(&|group, batch| all.lock().expect("no visitor panics").push((group, batch)))?;
    let mut all = all.into_inner().expect("no visitor panics");
    all.sort_by_key(|(group, _)| *group);
    Ok(all.into_iter().map(|(_, batch)| batch).collect())
}

pub(crate) fn discard<T>(_group: usize, batch: T) {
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

pub(crate) fn run(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let table = dataset.sorted.geometry_only()?;
    let write = || ours::write(&table, WriteOptions::new().sort(Sort::None));
    let their_write =
        || geoparquet::write(&table, geoparquet::properties(&table, geoparquet::zstd(3)?));
    let (our_path, their_path) = (
        dataset.save("ours.parquet", &write()?)?,
        dataset.save("theirs.parquet", &their_write()?)?,
    );

    table.check_geometry(&collect(|visit| ours::read_wkb(&our_path, &visit))?)?;
    table.check_geometry(&collect(|visit| geoparquet::read_wkb(&their_path, &visit))?)?;
    check_coordinates(&table, collect(|visit| ours::read_coordinates(&our_path, &visit))?)?;
    check_coordinates(&table, collect(|visit| geoparquet::read_coordinates(&their_path, &visit))?)?;

    type Work<'a> = &'a (dyn Fn() -> Result<()> + Sync);
    let pairs: [(&str, Work, Work); 3] = [
        ("write", &|| write().map(drop), &|| their_write().map(drop)),
        ("to arrays", &|| ours::read_coordinates(&our_path, &discard), &|| {
            geoparquet::read_coordinates(&their_path, &discard)
        }),
        ("to WKB", &|| ours::read_wkb(&our_path, &discard), &|| {
            geoparquet::read_wkb(&their_path, &discard)
        }),
    ];
    let pool = |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    let (one, two, mut speeds, mut gains) = (pool(1)?, pool(2)?, Vec::new(), Vec::new());
    for (what, ours, theirs) in pairs {
        let [our_time, their_time, on_one, on_two] =
            race([&mut || ours(), &mut || theirs(), &mut || one.install(ours), &mut || {
                two.install(ours)
            }])?;
        speeds.extend([
            (what.to_owned(), our_time),
            ("GeoParquet".to_owned(), their_time),
            (format!("{what} ×"), their_time / our_time),
        ]);
        gains.push((what, on_one / on_two));
    }
    report.add(&SPEED, &dataset.name, speeds);
    report.add(&THREADS, &dataset.name, gains);
    Ok(())
}
