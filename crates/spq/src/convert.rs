use std::time::Instant;

use geoconvert::geoformats::Format;
use geoconvert::{Error, OutputFormat, Result};
use spq_storage::display_name;

use crate::args::ConvertArgs;
use crate::terminal::{self, count, size};
use crate::{job, signals};

pub(crate) fn run(args: &ConvertArgs) -> Result<()> {
    let Some((output, inputs)) = args.paths.split_last().filter(|(_, inputs)| !inputs.is_empty())
    else {
        return Err(Error::Usage("an output is needed too: spq convert <IN>... <OUT>".to_owned()));
    };
    let format = args.job.target.to.or_else(|| OutputFormat::from_path(output));
    if args.job.target.geoparquet_version.is_some()
        && format.is_some_and(|format| format != OutputFormat::Other(Format::GeoParquet))
    {
        return Err(Error::Usage("--geoparquet-version is for .geoparquet output".to_owned()));
    }
    let started = Instant::now();
    let options = job::prepare(&args.job, output)?;
    let mut show = terminal::progress_bar();
    let table = job::open(inputs, output, &args.job.selection, &options)?;
    let report = geoconvert::convert_table(&table, output, &options, move |done| {
        show(done) && !signals::is_cancelled()
    })?;
    terminal::warn(&report.warnings);
    let skipped = if report.skipped > 0 {
        format!(" ({} skipped)", count(report.skipped, "invalid row"))
    } else {
        String::new()
    };
    let replaced = match args.job.target.replace_where {
        Some(_) => format!(" in the place of {}", count(report.deleted, "row")),
        None => String::new(),
    };
    let from = if report.input_bytes > 0 {
        format!("{} to ", size(report.input_bytes))
    } else {
        String::new()
    };
    terminal::remark(format_args!(
        "Wrote {}{skipped} to {}{replaced}: {from}{} in {:.2} s",
        count(report.rows, "row"),
        display_name(output),
        size(report.bytes),
        started.elapsed().as_secs_f64(),
    ));
    job::show_stats(&args.job.selection, report.read);
    Ok(())
}
