//! Options by name, and Arrow data from outside: what the fronts have in common.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use arrow_schema::Schema;
use arrow_schema::extension::EXTENSION_TYPE_NAME_KEY;
use geoformats::{ColumnType, ReadOptions};
use spatial_parquet::geoschema::arrow::PRIMARY_KEY;
use spatial_parquet::{Compression, Crs, Effort, Filter, GeometryField, WriteOptions};
use spq_columns::value_type;

use crate::{Error, Options, Report, Result, convert_reader, parse_size};

/// The flags of `spq convert`, with underscores for hyphens.
#[derive(Clone, Default)]
pub struct Keywords {
    options: Options,
    read: ReadOptions,
    spatial: WriteOptions,
    write: geoformats::WriteOptions,
    compression: Option<Compression>,
    effort: Effort,
    point: [Option<String>; 2],
    threads: usize,
    /// Stops the work once it is set.
    pub cancelled: Arc<AtomicBool>,
}

impl Keywords {
    /// The keywords whose value is true or false.
    pub const SWITCHES: [&str; 6] =
        ["force", "append", "overviews", "raw", "rewind", "skip_invalid"];

    /// The keywords that may be given several times, each with one name or pair.
    pub const LISTS: [&str; 4] = ["partition_by", "exclude", "metadata", "overview_columns"];

    /// Sets a keyword from its value as text, or returns `None` if there is no such keyword.
    pub fn with(mut self, name: &str, text: &str) -> Result<Option<Keywords>> {
        let wrong = |kind: &str| Error::Usage(format!("{name} must be {kind}, not {text}"));
        let number = || text.parse::<usize>().map_err(|_| wrong("a whole number"));
        let small_number = || number().map(|own| u8::try_from(own).unwrap_or(u8::MAX));
        let switch =
            || text.to_ascii_lowercase().parse::<bool>().map_err(|_| wrong("true or false"));
        match name {
            "to" => self.options = self.options.format(text.parse()?),
            "force" => self.options = self.options.force(switch()?),
            "append" => self.options = self.options.append(switch()?),
            "replace_where" => self.options = self.options.replace_where(Filter::parse(text)?),
            "partition_by" => self.options = self.options.partition_by(text),
            "exclude" => self.options = self.options.exclude(text),
            "metadata" => {
                let (key, value) = text.split_once('=').ok_or_else(|| wrong("KEY=VALUE"))?;
                self.options = self.options.metadata(key, value);
            }
            "to_crs" => self.options = self.options.to_crs(geoformats::parse_crs(text)?),
            "sort" => self.options = self.options.sort(text.parse()?),
            "memory" => {
                self.options =
                    self.options.memory(usize::try_from(parse_size(text)?).unwrap_or(usize::MAX))
            }
            "max_file_size" => self.options = self.options.max_file_size(parse_size(text)?),
            "precision" => self.options = self.options.precision(small_number()?),
            "rewind" => self.options = self.options.rewind(switch()?),
            "resolution" => {
                self.options = self.options.resolution(text.parse().map_err(|_| wrong("a number"))?)
            }
            "overviews" => self.options = self.options.overviews(switch()?),
            "overview_columns" => self.options = self.options.overview_column(text),
            "min_zoom" => self.options = self.options.min_zoom(small_number()?),
            "max_zoom" => self.options = self.options.max_zoom(small_number()?),
            "threads" => self.threads = number()?,
            "sort_group" => self.spatial = self.spatial.sort_group(number()?),
            "layout" => self.spatial = self.spatial.layout(text.parse()?),
            "codec" => self.spatial = self.spatial.codec(text.parse()?),
            "compression" => self.compression = Some(text.parse()?),
            "effort" => self.effort = text.parse()?,
            "geoparquet_version" => self.write = self.write.geoparquet_version(text.parse()?),
            "raw" => self.write = self.write.raw_text(switch()?),
            "crs" => {
                let crs = geoformats::parse_crs(text)?;
                (self.options, self.read) = (self.options.crs(crs.clone()), self.read.crs(crs));
            }
            "skip_invalid" => self.read = self.read.skip_invalid(switch()?),
            "encoding" => self.read = self.read.encoding(text),
            "layer" => self.read = self.read.layer(text),
            "geometry_column" => self.read = self.read.geometry_column(text),
            "delimiter" if let &[byte] = text.as_bytes() => self.read = self.read.delimiter(byte),
            "delimiter" => return Err(wrong("one ASCII character")),
            "quote" if matches!(text, "none" | "") => self.read = self.read.quote(None),
            "quote" if let &[byte] = text.as_bytes() => self.read = self.read.quote(Some(byte)),
            "quote" => return Err(wrong("one ASCII character or none")),
            "types" => self.read = self.read.column_types(ColumnType::parse_list(text)?),
            "date_format" => self.read = self.read.date_format(text),
            "lon" | "lat" => self.point[usize::from(name == "lat")] = Some(text.to_owned()),
            _ => return Ok(None),
        }
        Ok(Some(self))
    }

    fn reading(&self) -> Result<ReadOptions> {
        match &self.point {
            [Some(x), Some(y)] => Ok(self.read.clone().point_columns(x, y)),
            [None, None] => Ok(self.read.clone()),
            _ => Err(Error::Usage("lon and lat go together".to_owned())),
        }
    }

    /// The options that the keywords stand for, but for `threads`.
    pub fn options(&self) -> Result<Options> {
        let mut spatial =
            self.spatial.clone().effort(self.effort).cancel_on(self.cancelled.clone());
        if let Some(compression) = self.compression {
            spatial = spatial.compression(compression);
        }
        let compression = self.compression.unwrap_or(Compression::Zstd).at(self.effort);
        let options = self.options.clone().read_options(self.reading()?);
        Ok(options
            .spatial_options(spatial)
            .write_options(self.write.clone().compression(compression)))
    }

    /// Calls `work` with the options and a `progress` for it, on as many threads as were asked for.
    pub fn run<T: Send>(
        &self,
        work: impl FnOnce(Options, &(dyn Fn(f64) -> bool + Sync)) -> Result<T> + Send,
    ) -> Result<T> {
        let options = self.options()?;
        let work = || work(options, &|_| !self.cancelled.load(Relaxed));
        // Never the global pool, whose threads are gone in a process that has forked.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads).build();
        pool.map_err(|error| Error::Usage(error.to_string()))?.install(work)
    }

    /// Writes batches whose geometry is GeoArrow of any kind, or is found by its name, or is named `geometry`.
    pub fn write(
        &self,
        batches: impl RecordBatchReader + Send + 'static,
        geometry: Option<String>,
        output: &Path,
    ) -> Result<Report> {
        let schema = Arc::new(marked(&batches.schema(), geometry)?);
        let marked_schema = schema.clone();
        let relabelled = batches
            .map(move |batch| RecordBatch::try_new(marked_schema.clone(), batch?.into_parts().1));
        self.run(|options, progress| {
            let reader = geoformats::Reader::from_arrow(
                RecordBatchIterator::new(relabelled, schema),
                "the data",
                &self.reading()?,
            )?;
            convert_reader(reader, output, &options, progress)
        })
    }
}

/// Makes `geometry` the primary column, and marks it as WKB or WKT if nothing says what it is. With no name,
/// a binary column called `geometry` is marked so.
fn marked(schema: &Schema, geometry: Option<String>) -> Result<Schema> {
    let (name, mut schema) = (geometry.as_deref().unwrap_or("geometry"), schema.clone());
    let Ok(index) = schema.index_of(name) else {
        return geometry
            .map_or(Ok(schema), |name| Err(Error::Usage(format!("there is no column `{name}`"))));
    };
    let mut fields = schema.fields().to_vec();
    let (data_type, is_unmarked) =
        (fields[index].data_type().clone(), fields[index].extension_type_name().is_none());
    let is_text = value_type(&data_type).is_string();
    if is_unmarked && (value_type(&data_type).is_binary() || is_text && geometry.is_some()) {
        let mut field = GeometryField::new(Crs::Unknown).to_field(name).with_data_type(data_type);
        if is_text {
            field.metadata_mut().insert(EXTENSION_TYPE_NAME_KEY, "geoarrow.wkt");
        }
        fields[index] = field.into();
    }
    if geometry.is_some()
        && !fields[index]
            .extension_type_name()
            .is_some_and(|kind| kind.starts_with("geoarrow.") || kind == "ogc.wkb")
    {
        return Err(Error::Usage(format!("the column `{name}` is not geometry")));
    }
    schema.fields = fields.into();
    geometry
        .into_iter()
        .for_each(|name| drop(schema.metadata.insert(PRIMARY_KEY.to_owned(), name)));
    Ok(schema)
}
