use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{Schema, SchemaRef};
use flate2::bufread::MultiGzDecoder;
use geoschema::arrow::{GeometryField, primary_column};
use spq_storage::contain_panic;

use crate::files::Input;
use crate::formats::shapefile::Files;
use crate::formats::{
    arrow, csv, flatgeobuf, geojson, geopackage, geoparquet, shapefile, unsupported,
};
use crate::interface::{Batches, Opened};
use crate::report::Report;
use crate::table::union::NO_VALUES_KEY;
use crate::text::utf8::Text;
use crate::{Crs, Error, ReadOptions, Result, crs, geometry};

/// The rows of one input, as record batches whose geometry is valid WKB. After an error it yields
/// nothing more.
pub struct Reader {
    name: String,
    schema: SchemaRef,
    /// With the columns marked that have no value.
    for_union: SchemaRef,
    report: Arc<Report>,
    batches: Batches,
}

impl Reader {
    /// Opens a file, whose format is recognised by its content. For GeoJSON and CSV this reads it
    /// through once, to settle the columns' types.
    pub fn open(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Reader> {
        let path = path.as_ref();
        Reader::new(path.display().to_string(), options, |report| {
            recognise(Input::from_path(path)?, options, report)
        })
    }

    /// Copies a stream to an unnamed temporary file and opens that. `name` is for messages.
    pub fn from_stream(stream: impl Read, name: &str, options: &ReadOptions) -> Result<Reader> {
        Reader::new(name.to_owned(), options, |report| {
            recognise(Input::spool(stream)?, options, report)
        })
    }

    /// Takes Arrow data whose geometry is in any GeoArrow encoding but the union ones, or is described
    /// by GeoParquet's metadata, or is found by its columns' names. `name` is for messages.
    pub fn from_arrow(
        batches: impl RecordBatchReader + Send + 'static,
        name: &str,
        options: &ReadOptions,
    ) -> Result<Reader> {
        Reader::new(name.to_owned(), options, |report| {
            arrow::from_batches(batches, options, report)
        })
    }

    fn new(
        name: String,
        options: &ReadOptions,
        open: impl FnOnce(&Arc<Report>) -> Result<Opened>,
    ) -> Result<Reader> {
        let report = Arc::new(Report { skip_invalid: options.skip_invalid, ..Report::default() });
        let open = || {
            let Opened { schema, start } = open(&report)?;
            Ok((declare_crs(schema, options, &report)?, start))
        };
        let (schema, start) = contain_panic(open).map_err(|error: Error| error.in_file(&name))?;
        let batches = std::iter::once_with(start)
            .flat_map(|started| started.unwrap_or_else(|error| Box::new([Err(error)].into_iter())));
        let unmarked = schema.fields().iter().map(|field| {
            let mut field = field.as_ref().clone();
            field.metadata_mut().remove(NO_VALUES_KEY);
            field
        });
        let shown =
            Schema::new_with_metadata(unmarked.collect::<Vec<_>>(), schema.metadata().clone());
        Ok(Reader {
            name,
            schema: Arc::new(shown),
            for_union: Arc::new(schema),
            report,
            batches: Box::new(batches),
        })
    }

    /// The columns.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// The columns as a [`Union`](crate::Union) should see them: one with no values then takes the type
    /// that other inputs have for it.
    pub fn schema_for_union(&self) -> SchemaRef {
        self.for_union.clone()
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
        batch.map_err(|error: Error| error.in_file(&self.name)).transpose()
    }
}

fn recognise(mut input: Input, options: &ReadOptions, report: &Arc<Report>) -> Result<Opened> {
    if input.head(2)? == [0x1f, 0x8b] {
        input = Input::spool(MultiGzDecoder::new(input.buffered()?))?;
    }
    let head = input.head(unsupported::HEAD_BYTES)?;
    let starts = |magic: &[u8]| head.starts_with(magic);
    let is_zip = starts(b"PK\x03\x04");
    let is_geopackage = starts(b"SQLite format 3\0");
    if options.layer.is_some() && !is_zip && !is_geopackage {
        report.warnings.add("it has no layers, so --layer is ignored");
    }
    let (mut is_csv, mut takes_names) = (false, false);
    let opened = match () {
        _ if head.is_empty() => Err(Error::data("the file is empty")),
        _ if starts(b"PAR1") => {
            takes_names = true;
            geoparquet::open(input, options, report)
        }
        _ if starts(b"ARROW1") || starts(&[0xff; 4]) => {
            takes_names = true;
            arrow::open(input, options, report)
        }
        _ if starts(b"fgb") && head.get(4..7) == Some(b"fgb") => flatgeobuf::open(input, report),
        _ if is_geopackage => geopackage::open(input, options, report),
        _ if starts(&shapefile::MAGIC) => shapefile::open(Files::beside(input)?, options, report),
        _ if is_zip => shapefile::open(Files::in_zip(&input, options)?, options, report),
        _ => {
            // Text that only starts like another format is still CSV.
            let name_it = |error| unsupported::refuse(&head).err().unwrap_or(error);
            let text = Text::new(input, options, report).map_err(name_it)?;
            let mut significant =
                text.from(0)?.bytes().map_while(Result::ok).filter(|&byte| byte > b' ');
            match significant.next() {
                None => Err(Error::data("the file has nothing but white space")),
                Some(b'{' | b'[') => geojson::open(text, report),
                Some(first) => {
                    if first == b'<' {
                        unsupported::refuse(&head)?;
                    }
                    (is_csv, takes_names) = (true, true);
                    csv::open(text, options, report).map_err(name_it)
                }
            }
        }
    };
    if !is_csv && options.delimiter.is_some() {
        report.warnings.add("it is not CSV, so --delimiter is ignored");
    }
    if !takes_names {
        report.warn_of_unused_names(options);
    }
    opened
}

fn declare_crs(schema: Schema, options: &ReadOptions, report: &Report) -> Result<Schema> {
    let primary = primary_column(&schema)
        .ok_or_else(|| Error::data("no column is marked as GeoArrow geometry"))?;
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
    if matches!(declared, Crs::Code(_)) && crs::to_projjson(declared).is_none() {
        report.warnings.add(format!("{declared} is not a known code; it is stored as it is"));
    }
    described.crs = declared.clone();
    let mut fields = schema.fields().to_vec();
    fields[primary] = Arc::new(geometry::field(field.name(), &described));
    Ok(Schema::new_with_metadata(fields, schema.metadata))
}
