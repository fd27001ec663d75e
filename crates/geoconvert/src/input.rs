//! One input of either kind.

use std::path::Path;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use spatial_parquet::{ErrorKind, Query, Scan};

use crate::{Error, Options, Result, STANDARD_STREAM, is_url};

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
            Some(Ok(reader)) => {
                Ok(vec![Input::spatial(&reader, path.display().to_string(), options)?])
            }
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
            let name = "standard input".to_owned();
            let rows = Rows::Other(geoformats::Reader::from_stream(
                std::io::stdin().lock(),
                &name,
                &options.reading(),
            )?);
            return Ok(Input { name, bytes: 0, rows });
        }
        let (name, metadata) = (path.display().to_string(), path.metadata().ok());
        // Looking for a footer would use up a pipe.
        let is_pipe =
            metadata.as_ref().is_some_and(|metadata| !metadata.is_file() && !metadata.is_dir());
        match (!is_pipe).then(|| spatial_parquet::Reader::open(path)) {
            Some(Ok(reader)) => Input::spatial(&reader, name, options),
            Some(Err(error)) if error.kind() != ErrorKind::NotSpatialParquet => Err(error.into()),
            Some(Err(_)) if is_url(path) => Err(Error::Input(
                "only Spatial Parquet can be read from a URL; download other formats first"
                    .to_owned(),
            )),
            _ => {
                let rows = Rows::Other(geoformats::Reader::open(path, &options.reading())?);
                Ok(Input { name, bytes: metadata.map_or(0, |metadata| metadata.len()), rows })
            }
        }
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
