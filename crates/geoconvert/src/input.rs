//! One input of either kind.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use spatial_parquet::{ErrorKind, Query, Scan};
use spq_storage::{FolderValues, Found, display_name};

use crate::{Error, Options, Result, STANDARD_STREAM};

pub(crate) struct Input {
    pub name: String,
    pub bytes: u64,
    /// What the `key=value` folders above it say.
    pub folders: FolderValues,
    rows: Rows,
}

enum Rows {
    Spatial { scan: Box<Scan<RecordBatch>>, done: u64, total: u64 },
    Other(geoformats::Reader),
}

fn open_spatial(file: &Found) -> spatial_parquet::Result<spatial_parquet::Reader> {
    spatial_parquet::Reader::from_source(file.open()?)
}

impl Input {
    fn new(name: String, bytes: u64, rows: Rows) -> Input {
        Input { name, bytes, folders: FolderValues::new(), rows }
    }

    pub(crate) fn of_reader(reader: geoformats::Reader) -> Input {
        Input::new("the data".to_owned(), 0, Rows::Other(reader))
    }

    /// Spatial Parquet files that agree are one input, and any others are one each.
    pub(crate) fn open_all(paths: &[&Path], options: &Options) -> Result<Vec<Input>> {
        let files = spq_storage::find(paths).map_err(spatial_parquet::Error::from)?;
        let can_seek = |file: &Found| file.path().is_none_or(Path::is_file);
        if files.len() > 1
            && files.iter().all(can_seek)
            && open_spatial(&files[0]).is_ok()
            && let Ok(reader) = spatial_parquet::Reader::open_all(paths)
        {
            return Ok(vec![Input::spatial(&reader, display_name(paths[0]), options)?]);
        }
        let open = |file: Found| {
            Ok(Input { folders: file.folders.clone(), ..Input::open(file, options)? })
        };
        files.into_iter().map(open).collect()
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
        Ok(Input::new(name, info.bytes, rows))
    }

    fn open(file: Found, options: &Options) -> Result<Input> {
        if file.name == STANDARD_STREAM {
            return Input::from_stream(io::stdin().lock(), "standard input".to_owned(), options);
        }
        let (name, metadata) =
            (file.name.clone(), file.path().and_then(|path| path.metadata().ok()));
        if let Some(path) = file.path()
            && metadata.as_ref().is_some_and(|metadata| !metadata.is_file())
        {
            let pipe =
                File::open(path).map_err(|error| Error::Input(format!("{name}: {error}")))?;
            return Input::from_stream(pipe, name, options);
        }
        match (open_spatial(&file), file.path()) {
            (Ok(reader), _) => Input::spatial(&reader, name, options),
            (Err(error), _) if error.kind() != ErrorKind::NotSpatialParquet => Err(error.into()),
            (_, None) => Err(Error::Input(
                "only Spatial Parquet can be read from a URL; download other formats first"
                    .to_owned(),
            )),
            (_, Some(path)) => {
                let rows = Rows::Other(geoformats::Reader::open(path, &options.reading())?);
                Ok(Input::new(name, metadata.map_or(0, |metadata| metadata.len()), rows))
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
        Ok(Input::new(name, 0, rows))
    }

    pub(crate) fn schema(&self) -> SchemaRef {
        match &self.rows {
            Rows::Spatial { scan, .. } => scan.schema(),
            Rows::Other(reader) => reader.schema_for_union(),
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
