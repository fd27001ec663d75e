use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use arrow_array::RecordBatch;
use arrow_schema::{FieldRef, SchemaRef};
use geoschema::arrow::{GeometryField, is_geometry, primary_column};

use crate::files::Output;
use crate::format::is_gzip;
use crate::formats::{
    arrow, csv, flatgeobuf, geojson, geopackage, geoparquet, shapefile, text_table,
};
use crate::interface::{Layer, Sink};
use crate::{Error, Format, Result, WriteOptions};

/// A format gets at most about this many bytes of a batch at once, which bounds its buffers whatever the size
/// of the caller's batches.
const SLICE_BYTES: usize = 8 << 20;

/// What a [`Writer`] wrote.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct WriteSummary {
    /// Rows.
    pub rows: u64,
    /// Bytes, in all files.
    pub bytes: u64,
    /// What the format could not hold.
    pub warnings: Vec<String>,
}

/// Streams record batches into one output.
pub struct Writer {
    name: String,
    /// `None` after a failure.
    sink: Option<Box<dyn Sink>>,
    layer: Layer,
    rows: u64,
    bytes: Arc<AtomicU64>,
}

impl Writer {
    /// Writes to `path`, replacing what is there only when [`finish`](Self::finish) succeeds. A text
    /// format is gzipped if the path ends in `.gz`, and a Shapefile is zipped if it ends in `.zip`. With the
    /// `object-store` feature `path` may be an `s3://`, `gs://` or `az://` URL.
    pub fn create(
        path: impl AsRef<Path>,
        format: Format,
        schema: SchemaRef,
        options: &WriteOptions,
    ) -> Result<Writer> {
        let path = path.as_ref();
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        Writer::new(spq_storage::display_name(path), &stem, schema, options, |layer, bytes| {
            match format {
                Format::Shapefile => shapefile::create(path, bytes, layer),
                Format::GeoPackage => {
                    geopackage::create(Output::named_file(path, bytes, options)?, layer)
                }
                _ if format.is_text() && is_gzip(path) => {
                    single_file(Output::file(path, bytes, options)?.gzipped()?, format, layer)
                }
                _ => single_file(Output::file(path, bytes, options)?, format, layer),
            }
        })
    }

    /// Writes to a stream. `name` is for messages.
    pub fn to_stream(
        stream: impl Write + Send + 'static,
        name: &str,
        format: Format,
        schema: SchemaRef,
        options: &WriteOptions,
    ) -> Result<Writer> {
        Writer::new(name.to_owned(), "layer", schema, options, |layer, bytes| {
            single_file(Output::stream(Box::new(stream), bytes), format, layer)
        })
    }

    fn new(
        name: String,
        layer_name: &str,
        schema: SchemaRef,
        options: &WriteOptions,
        open: impl FnOnce(Layer, &Arc<AtomicU64>) -> Result<Box<dyn Sink>>,
    ) -> Result<Writer> {
        spq_columns::limits::check(schema.fields())?;
        let primary = primary_column(&schema)
            .ok_or_else(|| Error::argument("there is no geometry column"))?;
        let geometry = GeometryField::from_field(schema.field(primary))?;
        let layer = Layer {
            name: layer_name.to_owned(),
            schema,
            primary,
            geometry,
            options: options.clone(),
            warnings: Arc::default(),
        };
        let bytes = Arc::default();
        let sink = open(layer.clone(), &bytes).map_err(|error| error.in_file(&name))?;
        Ok(Writer { name, sink: Some(sink), layer, rows: 0, bytes })
    }

    /// Adds rows. After an error the writer refuses to go on.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let mut sink = self.take_sink()?;
        let (fields, given) = (self.layer.schema.fields(), batch.schema_ref().fields());
        // WKB may come in any of Arrow's binary types.
        let fits = |(field, given): (&FieldRef, &FieldRef)| {
            field.name() == given.name()
                && (field.data_type() == given.data_type() || is_geometry(field))
        };
        if fields.len() != given.len() || !fields.iter().zip(given).all(fits) {
            return Err(Error::argument("a batch's columns are not those of the schema"));
        }
        let bytes = spq_columns::total_bytes(batch.columns());
        let slice_rows = (SLICE_BYTES * batch.num_rows() / bytes.max(1)).max(1);
        for start in (0..batch.num_rows()).step_by(slice_rows) {
            let slice = batch.slice(start, slice_rows.min(batch.num_rows() - start));
            sink.write(&slice, self.rows).map_err(|error| error.in_file(&self.name))?;
            self.rows += slice.num_rows() as u64;
        }
        self.sink = Some(sink);
        Ok(())
    }

    /// Completes the output.
    pub fn finish(mut self) -> Result<WriteSummary> {
        self.take_sink()?.finish().map_err(|error| error.in_file(&self.name))?;
        Ok(WriteSummary {
            rows: self.rows,
            bytes: self.bytes.load(Relaxed),
            warnings: self.layer.warnings.list(),
        })
    }

    fn take_sink(&mut self) -> Result<Box<dyn Sink>> {
        self.sink.take().ok_or_else(|| Error::argument("the writer has already failed"))
    }
}

fn single_file(output: Output, format: Format, layer: Layer) -> Result<Box<dyn Sink>> {
    match format {
        Format::GeoParquet => geoparquet::create(output, layer),
        Format::Arrow => {
            let streaming = output.is_stream();
            arrow::create(output, layer, streaming)
        }
        Format::ArrowStream => arrow::create(output, layer, true),
        Format::GeoJsonSequence => geojson::create(output, layer, geojson::Framing::Sequence),
        Format::GeoJson => geojson::create(output, layer, geojson::Framing::Collection),
        Format::GeoJsonLines => geojson::create(output, layer, geojson::Framing::Lines),
        Format::FlatGeobuf => flatgeobuf::create(output, layer),
        Format::GeoPackage => geopackage::create(output, layer),
        Format::Table => Ok(text_table::create(output, layer)),
        Format::Csv => csv::create(output, layer, b','),
        Format::Tsv => csv::create(output, layer, b'\t'),
        Format::Shapefile => {
            Err(Error::argument("a Shapefile is several files, so it needs a path"))
        }
    }
}
