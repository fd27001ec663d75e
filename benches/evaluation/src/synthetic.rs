//! Making large inputs, and converting them under watch.

use std::ops::Range;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::Result;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::SchemaRef;
use geoconvert::geoformats::{Format, WriteOptions, Writer};
use geoschema::Columns;
use geoschema::geo_types::{Point, Polygon};
use rayon::prelude::*;

use crate::measure::{cache, once};
use crate::tiles;

pub(crate) fn mix(number: u64) -> u64 {
    let mixed = (number ^ number >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 8
}

pub(crate) fn generate(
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
pub(crate) fn convert(input: &Path, output: &Path, flags: &[String]) -> Result<[f64; 2]> {
    cache(input)?;
    let spq = builds::spq()?;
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
    if output.extension().is_none_or(|own| own != "geoparquet") {
        builds::run(Command::new(&spq).arg("verify").arg(output).stdout(Stdio::null()))?;
    }
    Ok([time / 1e3, peak])
}

/// Points, or polygons of so many vertices, between 0 and 90 degrees.
pub(crate) fn geometries(seeds: Range<u64>, vertices: u64) -> Result<ArrayRef> {
    let mut columns = Columns::new();
    for seed in seeds {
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
    Ok(tiles::wkb_array(&columns))
}
