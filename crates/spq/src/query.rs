use std::io::IsTerminal;
use std::path::Path;

use geoconvert::geoformats::Format;
use geoconvert::{OutputFormat, Result};

use crate::args::QueryArgs;
use crate::{job, signals, terminal};

pub(crate) fn run(args: &QueryArgs) -> Result<()> {
    let output = args.output.as_deref().unwrap_or(Path::new("-"));
    let mut options = job::prepare(&args.job, output)?;
    if args.output.is_none() && args.job.target.to.is_none() && std::io::stdout().is_terminal() {
        options = options.format(OutputFormat::Other(Format::Table));
    }
    let table = job::open(&args.inputs, output, &args.job.selection, &options)?;
    let (stats, warnings) = if args.count {
        let (rows, scan) = table.count()?;
        terminal::print(rows)?;
        (scan.stats(), scan.warnings())
    } else {
        let report =
            geoconvert::convert_table(&table, output, &options, |_| !signals::is_cancelled())?;
        (report.read, report.warnings)
    };
    terminal::warn(&warnings);
    job::show_stats(&args.job.selection, stats);
    Ok(())
}
