//! From keywords to the libraries' options.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use geoconvert::geoformats::{self, GeoParquetVersion, ReadOptions};
use geoconvert::{Options, parse_size};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use spatial_parquet::{Compression, Effort, WriteOptions};

use crate::errors::{to_python, value_error};

#[derive(Default)]
pub(crate) struct Keywords {
    pub options: Options,
    /// For Arrow data, which does not pass through `options`.
    pub read: ReadOptions,
    pub threads: usize,

    pub cancelled: Arc<AtomicBool>,
}

impl Keywords {
    pub(crate) fn parse(keywords: &Bound<'_, PyDict>) -> PyResult<Keywords> {
        let Keywords { mut options, mut read, mut threads, cancelled } = Keywords::default();
        let (mut spatial, mut write, mut point) = (
            WriteOptions::new().cancel_on(cancelled.clone()),
            geoformats::WriteOptions::new(),
            [None, None],
        );
        let (mut compression, mut effort) = (None, Effort::Default);
        for (name, value) in keywords.iter().filter(|(_, value)| !value.is_none()) {
            let (name, text): (String, String) = (name.extract()?, value.str()?.extract()?);
            let number = || {
                text.parse::<usize>()
                    .map_err(|_| value_error(format!("{name} must be a whole number, not {text}")))
            };
            let flag = || {
                value
                    .extract::<bool>()
                    .map_err(|_| PyTypeError::new_err(format!("{name} must be True or False")))
            };
            let size = || parse_size(&text).map_err(to_python);
            match name.as_str() {
                "to" => options = options.format(text.parse().map_err(to_python)?),
                "force" => options = options.force(flag()?),
                "append" => options = options.append(flag()?),
                "sort" => options = options.sort(text.parse().map_err(to_python)?),
                "memory" => {
                    options = options.memory(usize::try_from(size()?).unwrap_or(usize::MAX))
                }
                "max_file_size" => options = options.max_file_size(size()?),
                "precision" => {
                    options = options.precision(u8::try_from(number()?).unwrap_or(u8::MAX))
                }
                "threads" => threads = number()?,
                "sort_group" => spatial = spatial.sort_group(number()?),
                "layout" => spatial = spatial.layout(text.parse().map_err(to_python)?),
                "codec" => spatial = spatial.codec(text.parse().map_err(to_python)?),
                "compression" => compression = Some(text.parse().map_err(to_python)?),
                "effort" => effort = text.parse().map_err(to_python)?,
                "format_version" => {
                    spatial = spatial.format_version(u32::try_from(number()?).unwrap_or(u32::MAX))
                }
                "geoparquet_version" => {
                    write = write
                        .geoparquet_version(text.parse::<GeoParquetVersion>().map_err(to_python)?)
                }
                "raw" => write = write.raw_text(flag()?),
                "rewind" => options = options.rewind(flag()?),
                "crs" => {
                    let crs = geoformats::parse_crs(&text).map_err(to_python)?;
                    (options, read) = (options.crs(crs.clone()), read.crs(crs));
                }
                "skip_invalid" => read = read.skip_invalid(flag()?),
                "encoding" => read = read.encoding(text),
                "layer" => read = read.layer(text),
                "geometry_column" => read = read.geometry_column(text),
                "delimiter" if let &[byte] = text.as_bytes() => read = read.delimiter(byte),
                "delimiter" => return Err(value_error("delimiter must be one ASCII character")),
                "lon" | "lat" => point[usize::from(name == "lat")] = Some(text),
                _ => {
                    return Err(PyTypeError::new_err(format!(
                        "unexpected keyword argument '{name}'"
                    )));
                }
            }
        }
        spatial = compression.into_iter().fold(spatial.effort(effort), WriteOptions::compression);
        write = write.compression(compression.unwrap_or(Compression::Zstd).at(effort));
        match point {
            [Some(x), Some(y)] => read = read.point_columns(x, y),
            [None, None] => {}
            _ => return Err(value_error("lon and lat go together")),
        }
        let options =
            options.spatial_options(spatial).write_options(write).read_options(read.clone());
        Ok(Keywords { options, read, threads, cancelled })
    }
}
