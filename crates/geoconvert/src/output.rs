//! One output, in Spatial Parquet or in any other format.

use std::io;
use std::path::Path;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use geoformats::Format;
use spatial_parquet::{Sort, Sorter};

use crate::folder::FolderWriter;
use crate::maps::ArchiveWriter;
use crate::output_format::STANDARD_STREAM;
use crate::{Options, OutputFormat, Report, Result};

pub(crate) enum Output {
    Spatial(Box<spatial_parquet::Writer<'static>>),
    Folder(Box<FolderWriter>),
    Archive(Box<ArchiveWriter>),
    Other(Box<geoformats::Writer>),
    Sorted { sorter: Box<Sorter>, writer: Box<dyn FnOnce(SchemaRef) -> Result<geoformats::Writer>> },
}

/// Standard output with its name in errors, for a writer that does not know its stream's name.
struct NamedStdout;

fn named(error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("standard output: {error}"))
}

impl io::Write for NamedStdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        io::stdout().write(bytes).map_err(named)
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush().map_err(named)
    }
}

fn other_writer(
    path: &Path,
    format: Format,
    schema: SchemaRef,
    options: &geoformats::WriteOptions,
) -> Result<geoformats::Writer> {
    Ok(match path.as_os_str() == STANDARD_STREAM {
        true => {
            geoformats::Writer::to_stream(io::stdout(), "standard output", format, schema, options)?
        }
        false => geoformats::Writer::create(path, format, schema, options)?,
    })
}

impl Output {
    pub(crate) fn create(path: &Path, mut schema: SchemaRef, options: &Options) -> Result<Output> {
        options.check_output(path)?;
        let format = options.format_for(path)?;
        let (sort, to_stdout) = (options.sort_for(format), path.as_os_str() == STANDARD_STREAM);
        let spatial = options.writing(sort);
        if options.define_crs {
            schema = crate::engines::with_projjson(&schema, |_| true);
        }
        for (key, value) in &options.metadata {
            Arc::make_mut(&mut schema).metadata.insert(key.clone(), value.clone());
        }
        if options.adds_to_folder() || !options.partition_by.is_empty() {
            return Ok(Output::Folder(FolderWriter::create(path, schema, options)?.into()));
        }
        if format == OutputFormat::Pmtiles {
            let destination = match to_stdout {
                true => Box::new(spq_storage::Stream(NamedStdout)),
                false => spq_storage::create(path, options.force)?,
            };
            return Ok(Output::Archive(
                ArchiveWriter::create(path, destination, schema, options)?.into(),
            ));
        }
        let OutputFormat::Other(format) = format else {
            return Ok(Output::Spatial(Box::new(match to_stdout {
                true => spatial_parquet::Writer::new(NamedStdout, schema, spatial)?,
                false => spatial_parquet::Writer::create(path, schema, spatial)?,
            })));
        };
        let write = options.writing_other(sort);
        if sort == Sort::None {
            return Ok(Output::Other(other_writer(path, format, schema, &write)?.into()));
        }
        // The real writer is made only after the sort, since the sorted rows' dictionaries may have wider
        // keys. A trial writer is made now, so that a path that cannot be written to fails early.
        if !to_stdout && (path.is_file() || !path.exists()) {
            other_writer(path, format, schema.clone(), &write)?;
        }
        let path = path.to_owned();
        let writer = Box::new(move |schema| other_writer(&path, format, schema, &write));
        Ok(Output::Sorted { sorter: Sorter::new(schema, &spatial)?.into(), writer })
    }

    pub(crate) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        match self {
            Output::Spatial(writer) => Ok(writer.write(batch)?),
            Output::Folder(writer) => writer.write(batch),
            Output::Archive(writer) => writer.write(batch),
            Output::Sorted { sorter, .. } => Ok(sorter.write(batch)?),
            Output::Other(writer) => Ok(writer.write(batch)?),
        }
    }

    /// Calls `tick` now and then, and stops if it fails.
    pub(crate) fn finish(self, tick: &mut dyn FnMut() -> Result<()>) -> Result<Report> {
        let mut warnings = Vec::new();
        let writer = match self {
            Output::Spatial(writer) => {
                let (warnings, summary) = (writer.warnings(), writer.finish()?);
                return Ok(Report {
                    rows: summary.rows,
                    bytes: summary.bytes,
                    warnings,
                    ..Report::default()
                });
            }
            Output::Folder(writer) => return writer.finish(tick),
            Output::Archive(writer) => return writer.finish(),
            Output::Other(writer) => *writer,
            Output::Sorted { sorter, writer } => {
                warnings = sorter.warnings();
                let mut writer = writer(sorter.schema()?)?;
                sorter.finish(|batch| {
                    writer.write(&batch)?;
                    tick()
                })?;
                writer
            }
        };
        let mut summary = writer.finish()?;
        summary.warnings.retain(|warning| !warnings.contains(warning));
        Ok(Report {
            rows: summary.rows,
            bytes: summary.bytes,
            warnings: [warnings, summary.warnings].concat(),
            ..Report::default()
        })
    }
}
