use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};
use geoschema::arrow::{GeometryField, primary_column};

use crate::error::contain_panic;
use crate::input::Input;
use crate::report::Report;
use crate::{Crs, Error, ReadOptions, Result, arrow_ipc, crs, geometry, geoparquet};

/// Readers aim for batches of about this size.
pub(crate) const BATCH_BYTES: usize = 2 << 20;
pub(crate) const BATCH_ROWS: usize = 1 << 16;

pub(crate) type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// A format's answer to being opened. Its geometry columns are `LargeBinary`.
pub(crate) struct Opened {
    pub schema: Schema,
    /// Called at the first read, so that an input waiting its turn holds no handle, thread or buffer.
    pub start: Box<dyn FnOnce() -> Result<Batches> + Send>,
}

/// The rows of one input, as record batches whose geometry is valid WKB. After an error it yields
/// nothing more.
pub struct Reader {
    name: String,
    schema: SchemaRef,
    report: Arc<Report>,
    batches: Batches,
}

impl Reader {
    /// Opens a file, whose format is recognised by its content. For GeoJSON and CSV this reads it
    /// through once, to settle the columns' types.
    pub fn open(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Reader> {
        Reader::new(
            path.as_ref().display().to_string(),
            || Input::from_path(path.as_ref()),
            options,
        )
    }

    /// Copies a stream to an unnamed temporary file and opens that. `name` is for messages.
    pub fn from_stream(stream: impl Read, name: &str, options: &ReadOptions) -> Result<Reader> {
        Reader::new(name.to_owned(), || Input::spool(stream), options)
    }

    fn new(
        name: String,
        input: impl FnOnce() -> std::io::Result<Input>,
        options: &ReadOptions,
    ) -> Result<Reader> {
        let report = Arc::new(Report { skip_invalid: options.skip_invalid, ..Report::default() });
        let open = || {
            let Opened { schema, start } = recognise(input()?, options, &report)?;
            Ok((declare_crs(schema, options, &report)?, start))
        };
        let (schema, start) = contain_panic(open).map_err(|error| error.in_file(&name))?;
        let batches = std::iter::once_with(start)
            .flat_map(|started| started.unwrap_or_else(|error| Box::new([Err(error)].into_iter())));
        Ok(Reader { name, schema: Arc::new(schema), report, batches: Box::new(batches) })
    }

    /// The columns.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// How much has been read, from 0 to 1.
    pub fn progress(&self) -> f64 {
        (self.report.done.load(Relaxed) as f64 / self.report.total.load(Relaxed).max(1) as f64)
            .min(1.0)
    }

    /// The number of invalid rows left out so far.
    pub fn skipped(&self) -> u64 {
        self.report.skipped.load(Relaxed)
    }

    /// What a user should know about how the input was read, so far.
    pub fn warnings(&self) -> Vec<String> {
        self.report
            .warnings
            .list()
            .into_iter()
            .map(|warning| format!("{}: {warning}", self.name))
            .collect()
    }
}

impl Iterator for Reader {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Result<RecordBatch>> {
        let relabel = |batch: RecordBatch| {
            Ok(RecordBatch::try_new(self.schema.clone(), batch.into_parts().1)?)
        };
        let batch = contain_panic(|| self.batches.next().transpose()?.map(relabel).transpose());
        if !matches!(batch, Ok(Some(_))) {
            self.batches = Box::new(std::iter::empty());
        }
        batch.map_err(|error| error.in_file(&self.name)).transpose()
    }
}

fn recognise(input: Input, options: &ReadOptions, report: &Arc<Report>) -> Result<Opened> {
    match &input.head(8)?[..] {
        [] => Err(Error::data("the file is empty")),
        [b'P', b'A', b'R', b'1', ..] => geoparquet::open(input, options, report),
        [b'A', b'R', b'R', b'O', b'W', b'1', ..] | [0xff, 0xff, 0xff, 0xff, ..] => {
            arrow_ipc::open(input, report)
        }
        _ => Err(Error::data("the format is not recognised")),
    }
}

fn declare_crs(schema: Schema, options: &ReadOptions, report: &Report) -> Result<Schema> {
    let primary =
        primary_column(&schema).ok_or_else(|| Error::data("there is no geometry column"))?;
    let Some(declared) = &options.crs else { return Ok(schema) };
    let field = schema.field(primary);
    let mut described = GeometryField::from_field(field)?;
    if !matches!(described.crs, Crs::Absent | Crs::Unknown) && !crs::same(&described.crs, declared)
    {
        report.warnings.add(format!(
            "its CRS, {}, is replaced by {declared} without reprojection",
            described.crs
        ));
    }
    described.crs = declared.clone();
    let mut fields = schema.fields().to_vec();
    fields[primary] = Arc::new(geometry::field(field.name(), &described));
    Ok(Schema::new_with_metadata(fields, schema.metadata))
}
