use std::time::Instant;

use geoconvert::geoformats::Format;
use geoconvert::{Error, OutputFormat, Result};

use spatial_parquet::{Layout, WriteOptions};

use crate::args::ConvertArgs;
use crate::terminal::{self, count, size};
use crate::{options, signals};

/// A flag that would do nothing is more likely a mistake than a wish.
fn check_flags(args: &ConvertArgs) -> Result<()> {
    let Some(format) = args.target.to.or_else(|| OutputFormat::from_path(&args.output)) else {
        return Ok(());
    };
    let is_spatial = format == OutputFormat::SpatialParquet;
    let is_geoparquet = format == OutputFormat::Other(Format::GeoParquet);
    let misplaced = [
        (args.layout.is_some() && !is_spatial, "--layout is for Spatial Parquet output"),
        (
            args.codec.is_some() && (!is_spatial || args.layout == Some(Layout::Portable)),
            "--codec is for Spatial Parquet output in the packed layout",
        ),
        (
            args.target.geoparquet_version.is_some() && !is_geoparquet,
            "--geoparquet-version is for .geoparquet output",
        ),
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

pub(crate) fn run(args: ConvertArgs) -> Result<()> {
    check_flags(&args)?;
    let started = Instant::now();
    let needs_tidying = args.max_file_size.is_some() || spq_storage::as_url(&args.output).is_some();
    let cancelled = if needs_tidying { signals::cancel_flag() } else { Default::default() };
    let report = geoconvert::convert(
        &args.inputs,
        &args.output,
        &options::for_convert(&args, WriteOptions::new().cancel_on(cancelled)),
        terminal::progress_bar(),
    )?;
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
