use std::path::Path;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use geoformats::{Format, IGNORED_NAMES, rewind_rings, round_coordinates};

use crate::input::{Input, InputReader};
use crate::output::Output;
use crate::table::reprojection;
use crate::{Error, Options, OutputFormat, Report, Result, Table};

pub(crate) fn tick(progress: &mut impl FnMut(f64) -> bool, fraction: f64) -> Result<()> {
    if progress(fraction) { Ok(()) } else { Err(Error::Interrupted) }
}

/// The batch after the changes to its coordinates that the options ask for.
fn adjusted(mut batch: RecordBatch, options: &Options) -> Result<RecordBatch> {
    if let Some(decimals) = options.precision {
        batch = round_coordinates(&batch, decimals)?;
    }
    Ok(if options.rewind { rewind_rings(&batch)? } else { batch })
}

/// The columns that CSV output gets in the place of WKT. They are `--lon` and `--lat`, unless an input has its
/// geometry under those names.
fn points_to_write<'a>(
    table: &Table,
    output: &Path,
    options: &'a Options,
) -> Result<Option<(&'a str, &'a str)>> {
    let is_csv =
        matches!(options.format_for(output)?, OutputFormat::Other(Format::Csv | Format::Tsv));
    let ignores_names = |input: &Input| {
        matches!(input.source, InputReader::Spatial(_))
            || input.warnings.iter().any(|warning| warning.ends_with(IGNORED_NAMES))
    };
    Ok(options
        .read
        .named_point_columns()
        .filter(|_| is_csv && table.opened.inputs.iter().all(ignores_names)))
}

/// Writes the rows of `inputs` that the options' query asks for, one input after another, to `output`.
/// `-` is standard input or output.
///
/// `progress` is called now and then with the share of the input that has been read, and stops the
/// conversion by returning false. On any failure, what was at `output` stays.
pub fn convert(
    inputs: &[impl AsRef<Path>],
    output: impl AsRef<Path>,
    options: &Options,
    progress: impl FnMut(f64) -> bool,
) -> Result<Report> {
    options.check_output(&output)?;
    convert_table(&Table::open_for(inputs, &output, options)?, output, options, progress)
}

/// As [`convert`], from an input that is already open.
pub fn convert_reader(
    reader: geoformats::Reader,
    output: impl AsRef<Path>,
    options: &Options,
    progress: impl FnMut(f64) -> bool,
) -> Result<Report> {
    convert_table(&Table::of_reader(reader, options)?, output, options, progress)
}

/// As [`convert`], from a table that is already open and has its query.
pub fn convert_table(
    table: &Table,
    output: impl AsRef<Path>,
    options: &Options,
    mut progress: impl FnMut(f64) -> bool,
) -> Result<Report> {
    let (mut scan, mut rows) = (table.scan(), 0);
    let (path, points) = (output.as_ref(), points_to_write(table, output.as_ref(), options)?);
    let writing = points
        .map(|(x, y)| options.clone().write_options(options.write.clone().point_columns(x, y)));
    let mut output = Output::create(path, scan.schema(), writing.as_ref().unwrap_or(options))?;
    // The writer notices any change to the folder from here on.
    if let Some(before) = table.replaces
        && let Some(now) = options.replaced_version(path)?
    {
        before.check(now, spq_storage::display_name(path))?;
    }
    while let Some(batch) = scan.next().transpose()? {
        rows += batch.num_rows();
        output.write(&adjusted(batch, options)?)?;
        tick(&mut progress, scan.progress())?;
    }
    let (input_bytes, read, skipped, mut warnings) =
        (scan.input_bytes(), scan.stats(), scan.skipped(), scan.warnings());
    drop(scan);
    warnings.retain(|warning| points.is_none() || !warning.ends_with(IGNORED_NAMES));
    if rows == 0 && skipped > 0 && !table.selection.is_selective() {
        let first = warnings
            .iter()
            .find(|warning| warning.contains(": skipped "))
            .map_or("", String::as_str);
        return Err(Error::Input(format!(
            "every row is invalid ({skipped} in all), so nothing was written; {first}"
        )));
    }
    let mut report = output.finish(&mut || tick(&mut progress, 1.0))?;
    warnings.append(&mut report.warnings);
    Ok(Report { input_bytes, read, skipped, warnings, ..report })
}

/// Writes record batches to `output`, as [`convert`] writes its inputs. `progress` gets 0 until the
/// batches end, and then 1.
pub fn write(
    schema: SchemaRef,
    batches: impl IntoIterator<Item = Result<RecordBatch>>,
    output: impl AsRef<Path>,
    options: &Options,
    mut progress: impl FnMut(f64) -> bool,
) -> Result<Report> {
    let (reprojection, mut state) = (reprojection(&schema, options)?, Default::default());
    let schema = reprojection.as_ref().map_or(schema, |reprojection| reprojection.schema());
    let mut output = Output::create(output.as_ref(), schema, options)?;
    for batch in batches {
        let batch = match &reprojection {
            Some(reprojection) => reprojection.apply(&batch?, &mut state)?,
            None => batch?,
        };
        output.write(&adjusted(batch, options)?)?;
        tick(&mut progress, 0.0)?;
    }
    let report = output.finish(&mut || tick(&mut progress, 1.0))?;
    Ok(Report {
        skipped: state.skipped,
        warnings: [state.warnings, report.warnings].concat(),
        ..report
    })
}
