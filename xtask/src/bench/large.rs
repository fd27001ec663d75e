//! `cargo xtask bench-large`: conversions far beyond the memory budget. It needs Linux and some 15 GB of disk.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use geoconvert::geoformats::{Format, WriteOptions, Writer};
use geoschema::Columns;
use geoschema::geo_types::{Point, Polygon};
use rayon::prelude::*;
use spatial_parquet::{Bbox, GeometryField, Reader};

use super::dataset::{self, Dataset};
use super::measure::{median, once};
use super::report::{Heading, Report};
use super::{ours, tiles, windows};
use crate::python;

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

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The file to tile [default: the first of datasets/manifest.toml]
    #[arg(long, value_name = "PATH")]
    data: Option<PathBuf>,
    /// The sizes to tile it to, in millions of vertices
    #[arg(long, value_delimiter = ',', default_value = "20,60,200")]
    millions: Vec<u64>,
    /// The budget for the test of peak memory, in MiB; 0 leaves that test out
    #[arg(long, default_value_t = 32)]
    budget: u64,
}

fn mix(number: u64) -> u64 {
    let mixed = (number ^ number >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 8
}

fn generate(
    path: &Path,
    schema: SchemaRef,
    batches: u64,
    batch: impl Fn(u64) -> Result<RecordBatch> + Sync,
) -> Result<()> {
    let mut writer = Writer::create(
        path,
        Format::GeoParquet,
        schema,
        &WriteOptions::new().compression(parquet::basic::Compression::SNAPPY),
    )?;
    for wave in (0..batches).collect::<Vec<_>>().chunks(8) {
        wave.par_iter()
            .map(|&number| batch(number))
            .collect::<Result<Vec<_>>>()?
            .iter()
            .try_for_each(|batch| writer.write(batch))?;
    }
    Ok(writer.finish().map(drop)?)
}

/// Runs `spq convert` and `spq verify`. Returns the former's seconds and peak resident megabytes.
fn convert(input: &Path, output: &Path, flags: &[String]) -> Result<[f64; 2]> {
    let spq = python::spq()?;
    let (time, peak) = once(|| {
        let (mut child, mut peak) = (
            Command::new(&spq)
                .arg("convert")
                .args([input, output])
                .arg("--force")
                .args(flags)
                .spawn()?,
            0.0,
        );
        loop {
            let status = std::fs::read_to_string(format!("/proc/{}/status", child.id()))?;
            let high_water = status.lines().find_map(|line| {
                line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok()
            });
            peak = high_water.map_or(peak, |kilobytes| kilobytes * 1024.0 / 1e6);
            match child.try_wait()? {
                Some(status) if status.success() => return Ok(peak),
                Some(_) => anyhow::bail!("the conversion failed"),
                None => std::thread::sleep(std::time::Duration::from_millis(5)),
            }
        }
    })?;
    python::run(Command::new(&spq).arg("verify").arg(output).stdout(Stdio::null()))?;
    Ok([time / 1e3, peak])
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
    let (mut columns, seeds) = (Columns::new(), number * rows..(number + 1) * rows);
    for seed in seeds.clone() {
        let near = |vertex: u64, axis: u64| {
            (mix(2 * seed + axis) % 900_000_000 + vertex * 40 + mix(seed + 2 * vertex + axis) % 30)
                as f64
                / 1e7
        };
        match vertices {
            1 => columns.push_geometry(&Point::new(near(0, 0), near(0, 1)))?,
            _ => columns.push_geometry(&Polygon::new(
                (1..vertices).map(|vertex| (near(vertex, 0), near(vertex, 1))).collect(),
                Vec::new(),
            ))?,
        }
    }
    let noise = |seed: u64| {
        (0..text as u64 / 8)
            .map(|word| format!("{:08x}", mix(seed << 20 | word) as u32))
            .collect::<String>()
    };
    let arrays: Vec<ArrayRef> = vec![
        Arc::new(Int64Array::from_iter_values(seeds.clone().map(|seed| seed as i64))),
        Arc::new(StringArray::from_iter_values(seeds.map(noise))),
        tiles::wkb_array(&columns),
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

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut report = Report::new(python::target().join("bench-large"))?;
    let dataset = Dataset::load(&dataset::find(args.data.as_slice())?[0], 1)?;
    args.millions
        .iter()
        .filter(|&&millions| millions > 0)
        .try_for_each(|&millions| scaling(&dataset, millions, &mut report))?;
    drop(dataset);
    if args.budget > 0 {
        memory(args.budget, &mut report)?;
    }
    report.save()
}
