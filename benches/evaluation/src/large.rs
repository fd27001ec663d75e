//! `cargo xtask bench-large`: conversions far beyond the memory budget. It needs Linux and some 15 GB of disk.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use geoconvert::Options;
use spatial_parquet::{Bbox, GeometryField, Reader};

use crate::dataset::{self, Dataset};
use crate::measure::{median, once};
use crate::report::{Heading, Report};
use crate::rivals::process::Rivals;
use crate::synthetic::{convert, generate, geometries, mix};
use crate::{growth, ours, stages, tiles, windows};

const SCALING: Heading = Heading {
    title: "Large inputs",
    method: "Real data, tiled and shuffled, with attributes, from GeoParquet with default settings. A window is 0.01% of the \
             extent around a random feature, opening the file each time (the median of 41).",
    charted: false,
};
const MEMORY: Heading = Heading {
    title: "Peak memory",
    method: "Synthetic shuffled GeoParquet of 10 or 100 times the budget, as Arrow holds it. The limit is 1.25 × the budget + 100 MB.",
    charted: false,
};

const POINTS: Heading = Heading {
    title: "Points beyond memory, beside DuckDB",
    method: "Synthetic shuffled GeoParquet of points with an id, to a Hilbert-sorted file, with a budget of 256 MiB for both. \
             One run each: the whole `spq convert` process, and DuckDB's `COPY` statement.",
    charted: false,
};

/// Measure time and memory on large, wide and deep inputs, and the share that only one thread can do
#[derive(clap::Args)]
pub struct Args {
    /// The file to tile [default: the first of datasets/manifest.toml]
    #[arg(long, value_name = "PATH")]
    data: Option<PathBuf>,
    /// The sizes to tile it to, in millions of vertices
    #[arg(long, value_delimiter = ',', default_value = "20,60,200")]
    millions: Vec<u64>,
    /// The budget for the test of peak memory, in MiB; 0 leaves that test out
    #[arg(long, default_value_t = 32)]
    budget: u64,
    /// The millions of points to sort in 256 MiB; 0 leaves that test out
    #[arg(long, default_value_t = 100)]
    points: u64,
    /// The millions of vertices in the conversions that are traced; 0 leaves them out
    #[arg(long, default_value_t = 20)]
    traced: u64,
}

fn scaling(dataset: &Dataset, millions: u64, report: &mut Report) -> Result<()> {
    const BATCH_VERTICES: u64 = 200_000;
    /// A prime above any number of rows, so that its multiples visit every row of every tile once.
    const STRIDE: u128 = 1_000_000_000_039;
    let (copies, extent) = ((millions * 1_000_000).div_ceil(dataset.vertices), dataset.extent());
    let (rows, batch_rows) =
        (copies * dataset.rows, (BATCH_VERTICES * dataset.rows / dataset.vertices).max(1));
    let all =
        arrow_select::concat::concat_batches(&dataset.unsorted.schema, &dataset.unsorted.batches)?;
    let (input, output) = (dataset.path("large.geoparquet"), dataset.path("large.parquet"));
    generate(&input, all.schema(), rows.div_ceil(batch_rows), |number| {
        let picks: Vec<_> = (number * batch_rows..rows.min((number + 1) * batch_rows))
            .map(|row| (u128::from(row) * STRIDE % u128::from(rows)) as u64)
            .collect();
        let picked = arrow_select::take::take_record_batch(
            &all,
            &Int64Array::from_iter_values(picks.iter().map(|pick| (pick / copies) as i64)),
        )?;
        tiles::shift(&picked, extent, copies as usize, |row| (picks[row] % copies) as usize)
    })?;

    let [seconds, peak] = convert(&input, &output, &[])?;
    let info = Reader::open(&output)?.info();
    let vertices =
        info.columns[info.primary].geometry.as_ref().and_then(|geometry| geometry.vertices);
    ensure!(
        (info.rows, vertices) == (rows, Some(copies * dataset.vertices)),
        "rows or vertices were lost"
    );
    let full =
        median((0..3).map(|_| Ok(once(|| ours::window(&output, None))?.0)).collect::<Result<_>>()?);
    // Around features of the first tile, and at the scale of the whole.
    let whole = info.extent.context("no extent")?;
    let (width, height) = ((whole.xmax - whole.xmin) / 200.0, (whole.ymax - whole.ymin) / 200.0);
    let time = |(centre, _): &(Bbox, usize)| {
        Ok(once(|| {
            ours::window(
                &output,
                Some(Bbox::new(
                    centre.xmin - width,
                    centre.ymin - height,
                    centre.xmax + width,
                    centre.ymax + height,
                )),
            )
        })?
        .0)
    };
    let window = median(
        windows::windows(dataset, 0.0, windows::WINDOWS).iter().map(time).collect::<Result<_>>()?,
    );
    let millions = (copies * dataset.vertices) as f64 / 1e6;
    let cells = [
        ("million vertices", millions),
        ("convert, s", seconds),
        ("ns a vertex", seconds * 1e3 / millions),
        ("peak MB", peak),
        ("output MB", info.bytes as f64 / 1e6),
        ("full read, ms", full),
        ("window, ms", window),
        ("× as fast", full / window),
    ];
    report.add(&SCALING, &format!("{} tiled {copies} times", dataset.name), cells);
    Ok(())
}

/// A batch of about 2 MB, with `vertices` in each geometry and `text` bytes beside it.
fn synthetic(schema: &SchemaRef, number: u64, vertices: u64, text: usize) -> Result<RecordBatch> {
    let rows = ((2 << 20) / (16 * vertices + 21 + text as u64)).max(1);
    let seeds = number * rows..(number + 1) * rows;
    let noise = |seed: u64| {
        (0..text as u64 / 8)
            .map(|word| format!("{:08x}", mix(seed << 20 | word) as u32))
            .collect::<String>()
    };
    let arrays: Vec<ArrayRef> = vec![
        Arc::new(Int64Array::from_iter_values(seeds.clone().map(|seed| seed as i64))),
        Arc::new(StringArray::from_iter_values(seeds.clone().map(noise))),
        geometries(seeds, vertices)?,
    ];
    Ok(RecordBatch::try_new(schema.clone(), arrays)?)
}

fn memory(budget: u64, report: &mut Report) -> Result<()> {
    let fields = vec![
        Field::new("id", DataType::Int64, false),
        Field::new("text", DataType::Utf8, false),
        GeometryField::default().to_field("geometry"),
    ];
    let (schema, folder) = (Arc::new(Schema::new(fields)), tempfile::tempdir()?);
    let (input, output) = (folder.path().join("in.geoparquet"), folder.path().join("out.parquet"));
    for (name, vertices, text) in [
        ("points", 1, 0),
        ("points with 4 KB of text", 1, 4096),
        ("polygons of 131,072 vertices", 1 << 17, 0),
    ] {
        let mut cells = vec![("limit, MB".to_owned(), 1.25 * (budget << 20) as f64 / 1e6 + 100.0)];
        for times in [10, 100] {
            generate(&input, schema.clone(), budget * times / 2, |number| {
                synthetic(&schema, number, vertices, text)
            })?;
            let [seconds, peak] = convert(&input, &output, &[format!("--memory={budget}M")])?;
            cells.extend([(format!("{times}×, peak MB"), peak), (format!("{times}×, s"), seconds)]);
        }
        report.add(&MEMORY, name, cells);
    }
    Ok(())
}

fn points(millions: u64, report: &mut Report) -> Result<()> {
    const BATCH_ROWS: u64 = 50_000;
    const MEMORY: usize = 256 << 20;
    let fields = vec![
        Field::new("id", DataType::Int64, false),
        GeometryField::default().to_field("geometry"),
    ];
    let (schema, folder) = (Arc::new(Schema::new(fields)), tempfile::tempdir()?);
    let [input, output] = ["in.parquet", "out.parquet"].map(|name| folder.path().join(name));
    // Without a covering, which DuckDB would sort and write as one more column.
    let mut writer =
        parquet::arrow::ArrowWriter::try_new(std::fs::File::create(&input)?, schema.clone(), None)?;
    let geo = r#"{"version":"1.1.0","primary_column":"geometry","columns":{"geometry":{"encoding":"WKB","geometry_types":["Point"]}}}"#;
    writer.append_key_value_metadata(parquet::file::metadata::KeyValue::new(
        "geo".to_owned(),
        geo.to_owned(),
    ));
    for start in (0..millions * 1_000_000).step_by(BATCH_ROWS as usize) {
        let rows = start..start + BATCH_ROWS;
        let ids = Arc::new(Int64Array::from_iter_values(rows.clone().map(|row| row as i64)));
        writer.write(&RecordBatch::try_new(schema.clone(), vec![ids, geometries(rows, 1)?])?)?;
    }
    writer.close()?;

    let [seconds, peak] = convert(&input, &output, &[format!("--memory={MEMORY}")])?;
    ensure!(Reader::open(&output)?.info().rows == millions * 1_000_000, "rows were lost");
    let name = format!("{millions} million points");
    stages::trace(
        &format!("{name} in 256 MiB"),
        [&input, &output],
        Options::new().memory(MEMORY),
        report,
    )?;
    let request = serde_json::json!({
        "duckdb": input, "output": output, "geometry": "geometry", "extent": [0, 0, 90, 90], "memory": "256MiB",
    });
    let mut rivals = Rivals::start()?;
    let (theirs, rows) = once(|| rivals.ask(&request))?;
    ensure!(rows == millions * 1_000_000, "the rival had {rows} rows");
    let cells = [
        ("spq, s", seconds),
        ("peak MB", peak),
        ("DuckDB, s", theirs / 1e3),
        ("share", seconds * 1e3 / theirs),
    ];
    report.add(&POINTS, &name, cells);
    Ok(())
}

fn traces(dataset: &Dataset, report: &mut Report) -> Result<()> {
    let [spatial, output] = ["spatial.parquet", "out"].map(|name| dataset.path(name));
    for (name, extension) in [("GeoParquet", "geoparquet"), ("CSV", "csv"), ("GeoJSON", "geojson")]
    {
        let (input, output) =
            (dataset.path("in").with_extension(extension), output.with_extension(extension));
        ours::export(&dataset.unsorted, &input)?;
        stages::trace(
            &format!("{}, from {name}", dataset.name),
            [&input, &spatial],
            Options::new(),
            report,
        )?;
        stages::trace(
            &format!("{}, to {name}", dataset.name),
            [&spatial, &output],
            Options::new(),
            report,
        )?;
    }
    Ok(())
}

/// Runs the experiments and writes their report.
pub fn run(args: &Args) -> Result<()> {
    let mut report = Report::new(builds::target().join("bench-large"))?;
    let data = args.data.clone().map_or_else(|| dataset::fetch().map(|()| dataset::cache()), Ok)?;
    let path = &dataset::find(&[data])?[0];
    let dataset = Dataset::load(path, 1)?;
    args.millions
        .iter()
        .filter(|&&millions| millions > 0)
        .try_for_each(|&millions| scaling(&dataset, millions, &mut report))?;
    let copies = (args.traced * 1_000_000).div_ceil(dataset.vertices) as usize;
    drop(dataset);
    if copies > 0 {
        traces(&Dataset::load(path, copies)?, &mut report)?;
    }
    if args.points > 0 {
        points(args.points, &mut report)?;
    }
    growth::run(&mut report)?;
    if args.budget > 0 {
        memory(args.budget, &mut report)?;
    }
    report.finish()
}
