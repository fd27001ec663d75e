//! One input of either kind.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use spatial_parquet::{ErrorKind, Query, Scan};
use spq_storage::{as_url, display_name};

use crate::{Error, Options, Result, STANDARD_STREAM};

pub(crate) struct Input {
    pub name: String,
    pub bytes: u64,
    rows: Rows,
}

enum Rows {
    Spatial { scan: Box<Scan<RecordBatch>>, done: u64, total: u64 },
    Other(geoformats::Reader),
}

impl Input {
    /// A folder or glob of Spatial Parquet files that agree is one input, and any other is its files.
    pub(crate) fn open_all(path: &Path, options: &Options) -> Result<Vec<Input>> {
        let files = spatial_parquet::find_files(path)?;
        match (files.len() > 1).then(|| spatial_parquet::Reader::open_all(&files)) {
            Some(Ok(reader)) => Ok(vec![Input::spatial(&reader, display_name(path), options)?]),
            _ => files.iter().map(|file| Input::open(file, options)).collect(),
        }
    }

    fn spatial(reader: &spatial_parquet::Reader, name: String, options: &Options) -> Result<Input> {
        let (info, scan) = (reader.info(), reader.scan(&Query::new())?);
        let rows = match options.crs {
            Some(_) => Rows::Other(geoformats::Reader::from_arrow(
                scan.into_arrow_reader(),
                &name,
                &options.reading(),
            )?),
            None => Rows::Spatial { scan: Box::new(scan), done: 0, total: info.rows },
        };
        Ok(Input { name, bytes: info.bytes, rows })
    }

    fn open(path: &Path, options: &Options) -> Result<Input> {
        if path.as_os_str() == STANDARD_STREAM {
            return Input::from_stream(io::stdin().lock(), "standard input".to_owned(), options);
        }
        let (name, metadata) = (display_name(path), path.metadata().ok());
        if metadata.as_ref().is_some_and(|metadata| !metadata.is_file() && !metadata.is_dir()) {
            let pipe =
                File::open(path).map_err(|error| Error::Input(format!("{name}: {error}")))?;
            return Input::from_stream(pipe, name, options);
        }
        match spatial_parquet::Reader::open(path) {
            Ok(reader) => Input::spatial(&reader, name, options),
            Err(error) if error.kind() != ErrorKind::NotSpatialParquet => Err(error.into()),
            Err(_) if as_url(path).is_some() => Err(Error::Input(
                "only Spatial Parquet can be read from a URL; download other formats first"
                    .to_owned(),
            )),
            _ => {
                let rows = Rows::Other(geoformats::Reader::open(path, &options.reading())?);
                Ok(Input { name, bytes: metadata.map_or(0, |metadata| metadata.len()), rows })
            }
        }
    }

    fn from_stream(mut stream: impl Read, name: String, options: &Options) -> Result<Input> {
        let (mut magic, failed) = (Vec::new(), |error| Error::Input(format!("{name}: {error}")));
        stream.by_ref().take(4).read_to_end(&mut magic).map_err(failed)?;
        let mut stream: Box<dyn Read> = Box::new(magic.as_slice().chain(stream));
        // Only its footer tells which kind of Parquet this is.
        if magic == b"PAR1" {
            let mut copy = tempfile::tempfile().map_err(Error::Temporary)?;
            io::copy(&mut stream, &mut copy).and_then(|_| copy.rewind()).map_err(failed)?;
            match spatial_parquet::Reader::from_file(copy.try_clone().map_err(Error::Temporary)?) {
                Ok(reader) => return Input::spatial(&reader, name, options),
                Err(error) if error.kind() == ErrorKind::NotSpatialParquet => {
                    stream = Box::new(copy)
                }
                Err(error) => return Err(error.into()),
            }
        }
        let rows = Rows::Other(geoformats::Reader::from_stream(stream, &name, &options.reading())?);
        Ok(Input { name, bytes: 0, rows })
    }

    pub(crate) fn schema(&self) -> SchemaRef {
        match &self.rows {
            Rows::Spatial { scan, .. } => scan.schema(),
            Rows::Other(reader) => reader.schema(),
        }
    }

    pub(crate) fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        match &mut self.rows {
            Rows::Spatial { scan, done, .. } => {
                Ok(scan.next().transpose()?.inspect(|batch| *done += batch.num_rows() as u64))
            }
            Rows::Other(reader) => Ok(reader.next().transpose()?),
        }
    }

    pub(crate) fn progress(&self) -> f64 {
        match &self.rows {
            Rows::Spatial { done, total, .. } => *done as f64 / (*total).max(1) as f64,
            Rows::Other(reader) => reader.progress(),
        }
    }

    /// The number of rows skipped, and the warnings.
    pub(crate) fn remarks(&self) -> (u64, Vec<String>) {
        match &self.rows {
            Rows::Spatial { .. } => (0, Vec::new()),
            Rows::Other(reader) => (reader.skipped(), reader.warnings()),
        }
    }
}
