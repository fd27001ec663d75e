//! What `convert` and `query` share.

use std::path::{Path, PathBuf};

use geoconvert::geoformats::Format;
use geoconvert::{Error, Options, OutputFormat, Result, Table};
use serde_json::json;
use spatial_parquet::ReadStats;

use crate::args::{JobArgs, TargetArgs};
use crate::selection::{SelectionArgs, with};
use crate::{options, signals, terminal};

/// A flag that would do nothing is more likely a mistake than a wish.
fn check_flags(args: &TargetArgs, output: &Path) -> Result<()> {
    let Some(format) = args.to.or_else(|| OutputFormat::from_path(output)) else {
        return Ok(());
    };
    let is_spatial = format == OutputFormat::SpatialParquet;
    let is_geoparquet = format == OutputFormat::Other(Format::GeoParquet);
    let has = |name| args.writer.get(name).is_some();
    let misplaced = [
        (has("layout") && !is_spatial, "--layout is for Spatial Parquet output"),
        (
            has("codec") && (!is_spatial || args.writer.get("layout") == Some("portable")),
            "--codec is for Spatial Parquet output in the packed layout",
        ),
        (has("sort") && format == OutputFormat::Pmtiles, "--sort is not for .pmtiles output"),
        (has("effort") && !is_spatial && !is_geoparquet, "--effort is for Parquet output"),
        (
            has("compression") && !is_spatial && !is_geoparquet,
            "--compression is for Parquet output",
        ),
    ];
    misplaced
        .iter()
        .find(|(applies, _)| *applies)
        .map_or(Ok(()), |(_, cause)| Err(Error::Usage((*cause).to_owned())))
}

/// The options for an output that has been checked.
pub(crate) fn prepare(
    JobArgs { source, target, resolution, .. }: &JobArgs,
    output: &Path,
) -> Result<Options> {
    check_flags(target, output)?;
    let needs_tidying = target.writer.get("max_file_size").is_some()
        || target.append
        || target.replace_where.is_some()
        || !target.partition_by.is_empty()
        || spq_storage::as_url(output).is_some();
    let cancelled = if needs_tidying { signals::cancel_flag() } else { Default::default() };
    let options = options::reading(options::writing(target, cancelled)?, source);
    let options = with(options, *resolution, Options::resolution);
    options.check_output(output).map(|()| options)
}

pub(crate) fn open(
    inputs: &[PathBuf],
    output: &Path,
    selection: &SelectionArgs,
    options: &Options,
) -> Result<Table> {
    Table::open_for(inputs, output, &selection.added_to(options.clone())?)
}

pub(crate) fn show_stats(selection: &SelectionArgs, stats: ReadStats) {
    if selection.stats {
        terminal::remark(json!({
            "pages_read": stats.pages_read,
            "pages_total": stats.pages_total,
            "bytes_read": stats.bytes_read,
            "requests": stats.requests,
        }));
    }
}
