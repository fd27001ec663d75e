//! Whole tables, with their attributes: sizes at each effort, and reading.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use futures::TryStreamExt;
use serde_json::json;
use spatial_parquet::{AsyncReader, Effort, Layout, Query, Sort, WriteOptions};

use crate::dataset::Dataset;
use crate::measure::{once, race};
use crate::ours;
use crate::report::{Heading, Report};
use crate::rivals::geoparquet;
use crate::rivals::process::Rivals;

const SIZE: Heading = Heading {
    title: "Whole tables",
    method: "Sizes over that of GeoParquet as pyarrow writes it with zstd 3: in Hilbert order, with one row group and no covering. \
             The times to write at the other efforts are over the default's.",
    charted: false,
};
const READ: Heading = Heading {
    title: "Reading whole tables",
    method: "Milliseconds from a cached file to Arrow, with all attributes and WKB, on all cores. GeoParquet has zstd 3, no \
             covering, and a row group for every 4 MB so that it too uses all cores. `async` is our `AsyncReader`, beside the same rival.",
    charted: false,
};

fn as_geoparquet(dataset: &Dataset) -> Result<PathBuf> {
    let properties = geoparquet::properties(&dataset.sorted, geoparquet::zstd(3)?);
    dataset.save("whole.geoparquet", &geoparquet::write(&dataset.sorted, properties)?)
}

pub(crate) fn sizes(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let (table, options) = (&dataset.sorted, WriteOptions::new().sort(Sort::None));
    let theirs = as_geoparquet(dataset)?;
    let pyarrow_size =
        Rivals::start()?.ask(&json!({ "pyarrow_size": theirs }))?.as_f64().context("no size")?;
    let share = |options: WriteOptions| {
        anyhow::Ok(ours::checked_size(table, options)? as f64 / pyarrow_size)
    };
    let at = |effort| options.clone().effort(effort);
    let write = |effort| ours::write(table, at(effort));
    let [fast, default] =
        race([&mut || write(Effort::Fast).map(drop), &mut || write(Effort::Default).map(drop)])?;
    let sizes = [
        ("fast", share(at(Effort::Fast))?),
        ("default", share(at(Effort::Default))?),
        ("max", share(at(Effort::Max))?),
        ("portable", share(options.clone().layout(Layout::Portable))?),
        ("time, fast", fast / default),
        ("time, max", once(|| write(Effort::Max))?.0 / default),
    ];
    report.add(&SIZE, &dataset.name, sizes);
    Ok(())
}

pub(crate) fn reading(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let file = ours::write(&dataset.sorted, WriteOptions::new().sort(Sort::None))?;
    let (path, theirs) = (dataset.save("whole.parquet", &file)?, as_geoparquet(dataset)?);
    let all = |rows: usize| {
        ensure!(rows as u64 == dataset.rows, "rows were lost");
        Ok(())
    };
    let runtime = tokio::runtime::Builder::new_current_thread().build()?;
    let streamed = async || {
        let batches = AsyncReader::open(&path).await?.scan(&Query::new())?;
        batches.try_fold(0, async |rows, batch| Ok(rows + batch.num_rows())).await
    };
    let [ours, theirs, streamed] = race([
        &mut || all(ours::window(&path, None)?.0),
        &mut || all(geoparquet::read_table(&theirs)?),
        &mut || all(runtime.block_on(streamed())?),
    ])?;
    let ratios = [("×", theirs / ours), ("× async", theirs / streamed)];
    report.add(&READ, &dataset.name, [[("ours", ours), ("GeoParquet", theirs)], ratios].concat());
    Ok(())
}
