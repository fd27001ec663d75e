use std::time::Instant;

use geoconvert::geoformats::{self, Format};
use geoconvert::{Error, Options, OutputFormat, Result};
use spatial_parquet::WriteOptions;

use crate::args::ConvertArgs;
use crate::terminal::{self, count, size};

/// Applies a builder method if its flag was given.
fn with<B, T>(builder: B, value: Option<T>, set: fn(B, T) -> B) -> B {
    value.into_iter().fold(builder, set)
}

/// A flag that would do nothing is more likely a mistake than a wish.
fn check_flags(args: &ConvertArgs) -> Result<()> {
    let Some(format) = args.target.to.or_else(|| OutputFormat::from_path(&args.output)) else {
        return Ok(());
    };
    let is_spatial = format == OutputFormat::SpatialParquet;
    let is_geoparquet = format == OutputFormat::Other(Format::GeoParquet);
    let misplaced = [
        (args.layout.is_some() && !is_spatial, "--layout is for Spatial Parquet output"),
        (args.codec.is_some() && !is_spatial, "--codec is for Spatial Parquet output"),
        (
            args.compression.is_some() && !is_spatial && !is_geoparquet,
            "--compression is for Parquet output",
        ),
    ];
    misplaced
        .iter()
        .find(|(applies, _)| *applies)
        .map_or(Ok(()), |(_, cause)| Err(Error::Usage((*cause).to_owned())))
}

fn options(args: &ConvertArgs) -> Options {
    let mut spatial = WriteOptions::new();
    spatial = with(spatial, args.sort_group.map(|rows| rows as usize), WriteOptions::sort_group);
    spatial = with(spatial, args.layout, WriteOptions::layout);
    spatial = with(spatial, args.codec, WriteOptions::codec);
    spatial = with(spatial, args.compression, WriteOptions::compression);

    let mut write = geoformats::WriteOptions::new();
    write = with(write, args.compression.map(Into::into), geoformats::WriteOptions::compression);

    with(args.target.options(), args.sort, Options::sort)
        .spatial_options(spatial)
        .write_options(write)
}

pub(crate) fn run(args: ConvertArgs) -> Result<()> {
    check_flags(&args)?;
    let started = Instant::now();
    let report =
        geoconvert::convert(&args.inputs, &args.output, &options(&args), terminal::progress_bar())?;
    terminal::warn(&report.warnings);
    let skipped = if report.skipped > 0 {
        format!(" ({} skipped)", count(report.skipped, "invalid row"))
    } else {
        String::new()
    };
    let from = if report.input_bytes > 0 {
        format!("{} to ", size(report.input_bytes))
    } else {
        String::new()
    };
    terminal::remark(format_args!(
        "Wrote {}{skipped} to {}: {from}{} in {:.2} s",
        count(report.rows, "row"),
        args.output.display(),
        size(report.bytes),
        started.elapsed().as_secs_f64(),
    ));
    Ok(())
}
