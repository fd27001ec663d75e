use std::path::Path;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};
use geoformats::{Union, rewind_rings, round_coordinates};
use spq_columns::FolderColumns;

use crate::input::Input;
use crate::output::{self, Output};
use crate::{Error, Options, Result};

/// What a conversion did.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Report {
    /// Rows written.
    pub rows: u64,
    /// Bytes written.
    pub bytes: u64,
    /// The size of the inputs, as far as it is known.
    pub input_bytes: u64,
    /// Invalid rows that were left out.
    pub skipped: u64,
    /// What was assumed of the inputs, and what the output could not hold.
    pub warnings: Vec<String>,
}

fn tick(progress: &mut impl FnMut(f64) -> bool, fraction: f64) -> Result<()> {
    if progress(fraction) { Ok(()) } else { Err(Error::Interrupted) }
}

/// The batch after the changes to its coordinates that the options ask for.
fn adjusted(mut batch: RecordBatch, options: &Options) -> Result<RecordBatch> {
    if let Some(decimals) = options.precision {
        batch = round_coordinates(&batch, decimals)?;
    }
    Ok(if options.rewind { rewind_rings(&batch)? } else { batch })
}

/// Writes the rows of `inputs`, one after another, to `output`. `-` is standard input or output.
///
/// `progress` is called now and then with the share of the input that has been read, and stops the
/// conversion by returning false. On any failure, what was at `output` stays.
pub fn convert(
    inputs: &[impl AsRef<Path>],
    output: impl AsRef<Path>,
    options: &Options,
    progress: impl FnMut(f64) -> bool,
) -> Result<Report> {
    output::check(output.as_ref(), options)?;
    let inputs = Input::open_all(&inputs.iter().map(AsRef::as_ref).collect::<Vec<_>>(), options)?;
    copy(inputs, output.as_ref(), options, progress)
}

/// As [`convert`], from an input that is already open.
pub fn convert_reader(
    reader: geoformats::Reader,
    output: impl AsRef<Path>,
    options: &Options,
    progress: impl FnMut(f64) -> bool,
) -> Result<Report> {
    copy(vec![Input::of_reader(reader)], output.as_ref(), options, progress)
}

fn copy(
    inputs: Vec<Input>,
    output: &Path,
    options: &Options,
    mut progress: impl FnMut(f64) -> bool,
) -> Result<Report> {
    let union = Union::new(
        &inputs.iter().map(|input| (input.name.as_str(), input.schema())).collect::<Vec<_>>(),
    )?;
    let stored = union.schema();
    let folders = FolderColumns::new(
        &inputs.iter().map(|input| &input.folders[..]).collect::<Vec<_>>(),
        &stored,
    );
    let fields: Vec<_> = stored.fields().iter().chain(folders.fields()).cloned().collect();
    let schema = Arc::new(Schema::new_with_metadata(fields, stored.metadata().clone()));
    let mut output = Output::create(output, schema.clone(), options)?;

    let input_bytes: u64 = inputs.iter().map(|input| input.bytes).sum();
    let (mut done, mut skipped, mut warnings) = (0, 0, union.warnings().to_vec());
    let mut rows = 0;
    for (number, mut input) in inputs.into_iter().enumerate() {
        while let Some(batch) = input.next_batch()? {
            let failed =
                |error: &dyn std::fmt::Display| Error::Input(format!("{}: {error}", input.name));
            let mut arrays = union.conform(&batch).map_err(|error| failed(&error))?.into_parts().1;
            for column in 0..folders.fields().len() {
                arrays.push(
                    folders
                        .repeat(column, number, batch.num_rows())
                        .map_err(|error| failed(&error))?,
                );
            }
            let batch =
                RecordBatch::try_new(schema.clone(), arrays).map_err(|error| failed(&error))?;
            rows += batch.num_rows();
            output.write(&adjusted(batch, options)?)?;
            let own = input.progress() * input.bytes.max(1) as f64;
            tick(&mut progress, ((done as f64 + own) / input_bytes.max(1) as f64).min(1.0))?;
        }
        let remarks = input.remarks();
        (done, skipped) = (done + input.bytes, skipped + remarks.0);
        warnings.extend(remarks.1);
    }
    if rows == 0 && skipped > 0 {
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
    Ok(Report { input_bytes, skipped, warnings, ..report })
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
    let mut output = Output::create(output.as_ref(), schema, options)?;
    for batch in batches {
        output.write(&adjusted(batch?, options)?)?;
        tick(&mut progress, 0.0)?;
    }
    output.finish(&mut || tick(&mut progress, 1.0))
}
