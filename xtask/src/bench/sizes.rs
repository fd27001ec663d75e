//! Whole files, geometry only, beside today's rivals.

use anyhow::Result;
use parquet::basic::{Compression, Encoding};
use spatial_parquet::{Codec, Layout, Sort, WriteOptions};

use super::dataset::Dataset;
use super::ours;
use super::report::{Heading, Report};
use super::rivals::{geoparquet, native, pco};
use super::speed::collect;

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

pub(super) fn run(dataset: &Dataset, report: &mut Report) -> Result<()> {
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
        ("native, split", native::size(&pages, Encoding::BYTE_STREAM_SPLIT, geoparquet::zstd(3)?)?),
        ("native, ALP", native::size(&pages, Encoding::ALP, Compression::UNCOMPRESSED)?),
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
