use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use geoconvert::geoformats::Format;
use geoconvert::{Error, OutputFormat, Result};

use spatial_parquet::{Layout, WriteOptions};

use crate::args::ConvertArgs;
use crate::options;
use crate::terminal::{self, count, size};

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

/// Temporary files have no name, so a signal may simply end the process. Only an unfinished folder or
/// upload needs tidying, and then a first signal sets this flag and a second ends the process.
fn interruption(args: &ConvertArgs) -> Arc<AtomicBool> {
    let flag = Arc::default();
    if args.max_file_size.is_some() || args.output.to_string_lossy().starts_with("s3") {
        for signal in [signal_hook::consts::SIGINT, signal_hook::consts::SIGTERM] {
            // Without handlers the conversion still works.
            let _ = signal_hook::flag::register_conditional_default(signal, Arc::clone(&flag));
            let _ = signal_hook::flag::register(signal, Arc::clone(&flag));
        }
    }
    flag
}

pub(crate) fn run(args: ConvertArgs) -> Result<()> {
    check_flags(&args)?;
    let started = Instant::now();
    let report = geoconvert::convert(
        &args.inputs,
        &args.output,
        &options::for_convert(&args, WriteOptions::new().cancel_on(interruption(&args))),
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
