//! Whole files, geometry only, beside today's rivals.

use anyhow::{Context, Result};
use parquet::basic::{Compression, Encoding};
use serde_json::json;
use spatial_parquet::{Codec, Layout, Sort, WriteOptions};

use crate::dataset::Dataset;
use crate::measure::race;
use crate::ours;
use crate::report::{Heading, Report};
use crate::rivals::process::Rivals;
use crate::rivals::{geoparquet, native, pco};
use crate::speed::{collect, discard};

const SIZE: Heading = Heading {
    title: "Bytes per vertex",
    method: "Whole Hilbert-sorted files, geometry only. GeoParquet is WKB; \"indexed\" adds a covering and a page index. \
             The native columns are lists of x and y, as BYTE_STREAM_SPLIT with zstd 3 or as ALP. pco is no file: it is x, y \
             and the parts' lengths, at the better of 16K and 256K values a chunk.",
    charted: true,
};
const RATIO: Heading = Heading {
    title: "Size against rivals",
    method: "Our default file's size over each rival's, from the table above.",
    charted: false,
};

const VORTEX: Heading = Heading {
    title: "Beside Vortex",
    method: "Geometry only. Vortex holds lists of x and y, in its default and compact modes, and is read to Arrow by a Python \
             process that is already running. Sizes are bytes per vertex. × is how many times as fast we read to arrays.",
    charted: false,
};

pub(crate) fn against_vortex(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let (table, mut rivals) = (dataset.sorted.geometry_only()?, Rivals::start()?);
    let file = ours::write(&table, WriteOptions::new().sort(Sort::None))?;
    let lists = native::write(&ours::pages(&table)?, Encoding::PLAIN, Compression::UNCOMPRESSED)?;
    let (path, lists) =
        (dataset.save("beside.parquet", &file)?, dataset.save("lists.parquet", &lists)?);
    let mut cells = vec![("ours", dataset.per_vertex(file.len()))];
    for mode in ["default", "compact"] {
        let output = dataset.path(mode).with_extension("vortex");
        let bytes = rivals.ask(&json!({ "to_vortex": lists, "mode": mode, "output": output }))?;
        let [ours, theirs] = race([&mut || ours::read_coordinates(&path, &discard), &mut || {
            rivals.ask(&json!({ "vortex": output })).map(drop)
        }])?;
        cells.extend([
            (mode, dataset.per_vertex(bytes.as_u64().context("no size")? as usize)),
            ("×", theirs / ours),
        ]);
    }
    report.add(&VORTEX, &dataset.name, cells);
    Ok(())
}

pub(crate) fn run(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let table = dataset.sorted.geometry_only()?;
    let own = |options: WriteOptions| ours::checked_size(&table, options.sort(Sort::None));
    let wkb = |table, properties| {
        let file = geoparquet::write_in_groups(table, properties, 16 << 20)?;
        let path = dataset.save("size.geoparquet", &file)?;
        table
            .check_geometry(&collect(|visit| geoparquet::read_wkb(&path, &visit))?)
            .map(|()| file.len())
    };
    let zstd = |level| anyhow::Ok(geoparquet::properties(&table, geoparquet::zstd(level)?));
    let (covered, pages) = (geoparquet::with_covering(&table)?, ours::pages(&table)?);
    let page_rows = (8192 * dataset.rows / dataset.vertices).max(1) as usize;
    let sizes = [
        ("Spatial Parquet", own(WriteOptions::new())?),
        ("fp-delta", own(WriteOptions::new().codec(Codec::FpDelta))?),
        ("portable", own(WriteOptions::new().layout(Layout::Portable))?),
        ("pco", pco::size(&pages)?),
        ("GeoParquet, zstd 3", wkb(&table, zstd(3)?)?),
        ("GeoParquet, zstd 15", wkb(&table, zstd(15)?)?),
        ("GeoParquet, indexed", wkb(&covered, geoparquet::indexed(zstd(3)?, page_rows))?),
        (
            "native, split",
            native::write(&pages, Encoding::BYTE_STREAM_SPLIT, geoparquet::zstd(3)?)?.len(),
        ),
        ("native, ALP", native::write(&pages, Encoding::ALP, Compression::UNCOMPRESSED)?.len()),
        ("FlatGeobuf", ours::export(&table, &dataset.path("size.fgb"))?),
    ];
    report.add(&SIZE, &dataset.name, sizes.map(|(name, bytes)| (name, dataset.per_vertex(bytes))));
    report.add(
        &RATIO,
        &dataset.name,
        sizes[3..].iter().map(|(name, bytes)| (name, sizes[0].1 as f64 / *bytes as f64)),
    );
    Ok(())
}
