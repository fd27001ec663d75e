//! One input, in Spatial Parquet or in any other format.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use arrow_array::{RecordBatch, RecordBatchIterator};
use arrow_schema::{Schema, SchemaRef};
use spatial_parquet::geoschema::arrow::primary_column;
use spatial_parquet::{ErrorKind, Query, ReadStats};
use spq_select::{Outline, Parts, Region, from_parts, parts};
use spq_storage::Found;

use crate::output_format::STANDARD_STREAM;
use crate::region::has_other_crs;
use crate::{Error, Options, Result};

pub(crate) struct Input {
    pub name: String,
    /// Its position among the files that were found.
    pub number: usize,
    /// The input's size in bytes, and about how many of them a scan fetches.
    pub bytes: u64,
    pub bytes_left: u64,
    pub is_remote: bool,
    /// Whether invalid rows are skipped, so that it may give fewer rows than its outline says.
    pub skips_rows: bool,
    pub schema: SchemaRef,
    /// A column of the schema that holds the rows' positions, and is not stored.
    pub position_column: Option<String>,
    /// The bytes and requests that opening took, and the warnings and outline that it gave.
    pub opening: ReadStats,
    pub warnings: Vec<String>,
    pub outline: Option<Outline>,
    /// The bytes that a scan of Spatial Parquet may decode ahead. Other readers have this among their
    /// options.
    pub read_ahead: Option<usize>,
    pub source: InputReader,
}

pub(crate) enum InputReader {
    Spatial(spatial_parquet::Reader),
    /// A reader serves one scan. Later ones open the file again, if there is one.
    Other(Mutex<Option<Box<geoformats::Reader>>>, Option<Box<(Found, geoformats::ReadOptions)>>),
    /// Its footer has shown that it has no row in the region.
    RuledOut,
}

pub(crate) enum InputBatches {
    Spatial { scan: Box<spatial_parquet::Scan<RecordBatch>>, done: u64, total: u64 },
    Other(Box<geoformats::Reader>),
}

pub(crate) fn is_stream(file: &Found) -> bool {
    file.name == STANDARD_STREAM || file.path().is_some_and(|path| path.exists() && !path.is_file())
}

/// Formats are recognised by both their ends, so a stream is copied first.
fn rereadable(file: &Found, options: &Options) -> Result<Found> {
    Ok(match file.path() {
        _ if !is_stream(file) => file.clone(),
        Some(path) if path != Path::new(STANDARD_STREAM) => file.clone().spooled(
            File::open(path).map_err(|error| Error::in_input(&file.name, error))?,
            &options.temp_store(),
        )?,
        _ => {
            let mut named = file.clone();
            "standard input".clone_into(&mut named.name);
            named.spooled(io::stdin().lock(), &options.temp_store())?
        }
    })
}

impl Input {
    pub(crate) fn open(file: &Found, options: &Options, region: Option<&Region>) -> Result<Input> {
        let file = rereadable(file, options)?;
        // The fetcher is held, so that opening the file as a second format fetches nothing again.
        let fetcher = file.open(file.frugal_tail())?;
        let input = match spatial_parquet::Reader::try_from(&file) {
            Ok(reader) => Input::spatial(reader, file.name.clone(), options)?,
            Err(error) if error.kind() == ErrorKind::NotSpatialParquet => {
                Input::open_other(&file, options, region)?
            }
            Err(error) => return Err(error.into()),
        };
        Ok(Input { number: file.number, bytes: fetcher.size, is_remote: file.is_remote(), ..input })
    }

    /// Opens a file that is not Spatial Parquet itself, but may be a gzip or zip of it.
    fn open_other(file: &Found, options: &Options, region: Option<&Region>) -> Result<Input> {
        let (name, reading) = (file.name.clone(), options.reading());
        match geoformats::Reader::from_found(file, &reading) {
            Ok(reader) if has_other_crs(&reader.schema(), options) => {
                Ok(Input::other(reader, name, Some((file.clone(), reading)), None))
            }
            Ok(reader) => Ok(Input::other(reader, name, Some((file.clone(), reading)), region)),
            Err(error) if error.kind() == geoformats::ErrorKind::SpatialParquet => {
                let unpacked = geoformats::Reader::unpack(file, &reading)?;
                Input::spatial(spatial_parquet::Reader::try_from(&unpacked)?, name, options)
            }
            Err(error) => Err(error.into()),
        }
    }

    fn new(name: String, schema: SchemaRef, source: InputReader) -> Input {
        Input {
            name,
            number: 0,
            bytes: 0,
            bytes_left: 0,
            is_remote: false,
            skips_rows: false,
            schema,
            position_column: None,
            opening: ReadStats::default(),
            warnings: Vec::new(),
            outline: None,
            read_ahead: None,
            source,
        }
    }

    pub(crate) fn spatial(
        reader: spatial_parquet::Reader,
        name: String,
        options: &Options,
    ) -> Result<Input> {
        let (mut schema, mut warnings, bytes) = (reader.schema(), Vec::new(), reader.info().bytes);
        if let Some(primary) = primary_column(&schema).filter(|_| options.crs.is_some()) {
            let mut fields = schema.fields().to_vec();
            let geometry =
                RecordBatchIterator::new([], Schema::new([fields[primary].clone()]).into());
            let declared = geoformats::Reader::from_arrow(geometry, &name, &options.reading())?;
            fields[primary] = declared.schema().fields()[0].clone();
            (schema, warnings) = (
                Schema::new_with_metadata(fields, schema.metadata().clone()).into(),
                declared.warnings(),
            );
        }
        let outline = Some(Outline { schema: schema.clone(), ..Outline::from(&reader) });
        let opening = reader.scan(&Query::new().rows([]))?.stats();
        Ok(Input {
            bytes,
            bytes_left: bytes,
            opening,
            warnings,
            outline,
            read_ahead: Some(options.spatial_read_ahead()),
            ..Input::new(name, schema, InputReader::Spatial(reader))
        })
    }

    pub(crate) fn other(
        mut reader: geoformats::Reader,
        name: String,
        file: Option<(Found, geoformats::ReadOptions)>,
        region: Option<&Region>,
    ) -> Input {
        let bytes_left = reader.confine(region);
        let input = Input {
            bytes_left: bytes_left.unwrap_or(0),
            opening: reader.stats(),
            skips_rows: reader.skips_invalid(),
            warnings: reader.warnings(),
            outline: reader.outline(),
            ..Input::new(name, reader.schema_for_union(), InputReader::RuledOut)
        };
        match bytes_left {
            Some(0) if region.is_some() => input,
            _ => Input {
                source: InputReader::Other(Some(reader.into()).into(), file.map(Box::new)),
                ..input
            },
        }
    }

    /// The reader of a format other than Spatial Parquet.
    pub(crate) fn take_reader(&self) -> Result<Option<geoformats::Reader>> {
        let InputReader::Other(reader, file) = &self.source else { return Ok(None) };
        match (reader.lock().unwrap_or_else(PoisonError::into_inner).take(), file.as_deref()) {
            (Some(reader), _) => Ok(Some(*reader)),
            (_, Some((file, options))) => Ok(Some(geoformats::Reader::from_found(file, options)?)),
            _ => Err(Error::in_input(&self.name, "it can be read only once")),
        }
    }

    /// Starts a scan of the input, or returns `None` if it is sure to have no matching rows.
    pub(crate) fn select(&self, query: &Query) -> Result<Option<InputBatches>> {
        if let InputReader::Spatial(reader) = &self.source {
            let total = self.outline.as_ref().map_or(0, |outline| outline.rows);
            let query = from_parts(Parts { read_ahead: self.read_ahead, ..parts(query).clone() });
            return Ok(Some(InputBatches::Spatial {
                scan: reader.scan(&query)?.into(),
                done: 0,
                total,
            }));
        }
        // Other formats cannot be divided among an engine's tasks, so the first task reads all of the input.
        if parts(query).share.is_some_and(|(share, _)| share > 0) {
            return Ok(None);
        }
        self.take_reader()?
            .map(|reader| Ok(InputBatches::Other(reader.select(query)?.into())))
            .transpose()
    }
}

impl InputBatches {
    pub(crate) fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        match self {
            InputBatches::Spatial { scan, done, .. } => {
                Ok(scan.next().transpose()?.inspect(|batch| *done += batch.num_rows() as u64))
            }
            InputBatches::Other(reader) => Ok(reader.next().transpose()?),
        }
    }

    pub(crate) fn progress(&self) -> f64 {
        match self {
            InputBatches::Spatial { done, total, .. } => *done as f64 / (*total).max(1) as f64,
            InputBatches::Other(reader) => reader.progress(),
        }
    }

    /// What it has read, opening included.
    pub(crate) fn stats(&self) -> ReadStats {
        match self {
            InputBatches::Spatial { scan, .. } => scan.stats(),
            InputBatches::Other(reader) => reader.stats(),
        }
    }

    /// The number of rows skipped so far, and the warnings. It is `None` for Spatial Parquet, which warns
    /// only when it is opened.
    pub(crate) fn skipped_and_warnings(&self) -> Option<(u64, Vec<String>)> {
        if let InputBatches::Other(reader) = self {
            Some((reader.skipped(), reader.warnings()))
        } else {
            None
        }
    }
}
