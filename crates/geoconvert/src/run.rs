use std::path::Path;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use geoformats::{Union, round_coordinates};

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

fn rounded(batch: RecordBatch, options: &Options) -> Result<RecordBatch> {
    Ok(options
        .precision
        .map(|decimals| round_coordinates(&batch, decimals))
        .transpose()?
        .unwrap_or(batch))
}

/// Writes the rows of `inputs`, one after another, to `output`. `-` is standard input or output.
///
/// `progress` is called now and then with the share of the input that has been read, and stops the
/// conversion by returning false. On any failure, what was at `output` stays.
pub fn convert(
    inputs: &[impl AsRef<Path>],
    output: impl AsRef<Path>,
    options: &Options,
    mut progress: impl FnMut(f64) -> bool,
) -> Result<Report> {
    output::check(output.as_ref(), options)?;
    let inputs = inputs
        .iter()
        .map(|path| Input::open_all(path.as_ref(), options))
        .collect::<Result<Vec<_>>>()?;
    let inputs: Vec<_> = inputs.into_iter().flatten().collect();
    let union = Union::new(
        &inputs.iter().map(|input| (input.name.as_str(), input.schema())).collect::<Vec<_>>(),
    )?;
    let mut output = Output::create(output.as_ref(), union.schema(), options)?;

    let input_bytes: u64 = inputs.iter().map(|input| input.bytes).sum();
    let (mut done, mut skipped, mut warnings) = (0, 0, union.warnings().to_vec());
    for mut input in inputs {
        while let Some(batch) = input.next_batch()? {
            let batch = union
                .conform(&batch)
                .map_err(|error| Error::Input(format!("{}: {error}", input.name)))?;
            output.write(&rounded(batch, options)?)?;
            let own = input.progress() * input.bytes.max(1) as f64;
            tick(&mut progress, ((done as f64 + own) / input_bytes.max(1) as f64).min(1.0))?;
        }
        let remarks = input.remarks();
        (done, skipped) = (done + input.bytes, skipped + remarks.0);
        warnings.extend(remarks.1);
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
        output.write(&rounded(batch?, options)?)?;
        tick(&mut progress, 0.0)?;
    }
    output.finish(&mut || tick(&mut progress, 1.0))
}
