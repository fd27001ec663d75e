use std::path::{Path, PathBuf};
use std::str::FromStr;

use geoformats::{Crs, Format};
use spatial_parquet::{Query, Sort};
use spq_storage::TempStore;
use spq_storage::{Mode, Version, display_name};

use crate::{Error, Result};

/// The path that means standard input or output.
pub(crate) const STANDARD_STREAM: &str = "-";
const MEMORY: usize = 1 << 30;

/// A format to write.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OutputFormat {
    /// Spatial Parquet, whose name is `parquet`.
    SpatialParquet,
    /// Any other.
    Other(Format),
}

impl OutputFormat {
    /// The names that `parse` takes.
    pub fn names() -> impl Iterator<Item = &'static str> {
        ["parquet"].into_iter().chain(Format::names())
    }

    /// The format that an output's extension names. Standard output gets GeoJSON lines.
    pub fn from_path(path: impl AsRef<Path>) -> Option<OutputFormat> {
        let path = path.as_ref();
        if path.as_os_str() == STANDARD_STREAM {
            Some(OutputFormat::Other(Format::GeoJsonLines))
        } else if path.extension()?.eq_ignore_ascii_case("parquet") {
            Some(OutputFormat::SpatialParquet)
        } else {
            Format::from_path(path).map(OutputFormat::Other)
        }
    }
}

impl FromStr for OutputFormat {
    type Err = Error;

    fn from_str(name: &str) -> Result<OutputFormat> {
        match name.to_ascii_lowercase().as_str() {
            "parquet" | "spatial-parquet" | "spatialparquet" => Ok(OutputFormat::SpatialParquet),
            _ => name
                .parse()
                .map(OutputFormat::Other)
                .map_err(|_| unknown_format(&format!("`{name}` is not a format"))),
        }
    }
}

fn unknown_format(cause: &str) -> Error {
    Error::Usage(format!(
        "{cause}; --to takes {}",
        OutputFormat::names().collect::<Vec<_>>().join(", ")
    ))
}

/// How to convert.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Options {
    format: Option<OutputFormat>,
    pub(crate) force: bool,
    pub(crate) append: bool,
    pub(crate) query: Query,
    sort: Option<Sort>,
    pub(crate) crs: Option<Crs>,
    pub(crate) precision: Option<u8>,
    pub(crate) rewind: bool,
    memory: Option<usize>,
    temp_dir: Option<PathBuf>,
    pub(crate) max_file_size: Option<u64>,
    read: geoformats::ReadOptions,
    write: geoformats::WriteOptions,
    spatial: spatial_parquet::WriteOptions,
}

impl Options {
    /// The defaults.
    pub fn new() -> Options {
        Options::default()
    }

    /// The output's format. Default: the one that its extension names.
    pub fn format(self, format: OutputFormat) -> Options {
        Options { format: Some(format), ..self }
    }

    /// Whether to replace an output that exists.
    pub fn force(self, force: bool) -> Options {
        Options { force, ..self }
    }

    /// Whether to add files to a folder of Spatial Parquet with the same columns and CRSs, or make one.
    pub fn append(self, append: bool) -> Options {
        Options { append, ..self }
    }

    /// Which rows and columns to take from the inputs. Default: all.
    pub fn query(self, query: Query) -> Options {
        Options { query, ..self }
    }

    /// Refuses a bad output, so that no time need be spent on the inputs first.
    pub fn check_output(&self, output: impl AsRef<Path>) -> Result<()> {
        let output = output.as_ref();
        self.format_for(output)?;
        if self.force || self.append || output.as_os_str() == STANDARD_STREAM {
            return Ok(());
        }
        // A folder may hold nothing but what a killed run left behind.
        if self.max_file_size.is_some() {
            return Ok(Version::of(output, Mode::Create).map(drop)?);
        }
        if spq_storage::exists(output)? {
            return Err(Error::OutputExists(display_name(output)));
        }
        Ok(())
    }

    /// The version of the folder that the output replaces, if it replaces one.
    pub(crate) fn replaced_version(&self, output: &Path) -> Result<Option<Version>> {
        let replaces = self.force && self.max_file_size.is_some();
        Ok(replaces.then(|| Version::of(output, Mode::Replace)).transpose()?)
    }

    /// The order of rows. Default: Hilbert for the two Parquet formats, and none for the others.
    pub fn sort(self, sort: Sort) -> Options {
        Options { sort: Some(sort), ..self }
    }

    /// Declares the CRS of every input, whatever it says. Nothing is reprojected.
    pub fn crs(self, crs: Crs) -> Options {
        Options { crs: Some(crs), ..self }
    }

    /// Rounds coordinates to this many decimals. It is the one step that loses information.
    pub fn precision(self, decimals: u8) -> Options {
        Options { precision: Some(decimals), ..self }
    }

    /// Turns shells counter-clockwise and holes clockwise, as GeoJSON's RFC 7946 asks.
    pub fn rewind(self, rewind: bool) -> Options {
        Options { rewind, ..self }
    }

    /// The memory budget in bytes, for reading, sorting and writing together. Default: 1 GiB.
    pub fn memory(self, bytes: usize) -> Options {
        Options { memory: Some(bytes), ..self }
    }

    /// The folder for the temporary files of reading, sorting and writing. Default: the system's.
    pub fn temp_dir(self, folder: impl Into<PathBuf>) -> Options {
        Options { temp_dir: Some(folder.into()), ..self }
    }

    pub(crate) fn temp_store(&self) -> TempStore {
        self.temp_dir.as_ref().map(TempStore::new).unwrap_or_default()
    }

    /// Writes a folder of Spatial Parquet files of at most this size.
    pub fn max_file_size(self, bytes: u64) -> Options {
        Options { max_file_size: Some(bytes), ..self }
    }

    /// How to read inputs other than Spatial Parquet.
    pub fn read_options(self, read: geoformats::ReadOptions) -> Options {
        Options { read, ..self }
    }

    /// How to write outputs other than Spatial Parquet.
    pub fn write_options(self, write: geoformats::WriteOptions) -> Options {
        Options { write, ..self }
    }

    /// How to write Spatial Parquet, and how to sort any output. [`sort`](Self::sort) picks the order.
    pub fn spatial_options(self, spatial: spatial_parquet::WriteOptions) -> Options {
        Options { spatial, ..self }
    }

    /// For the inputs of one table, which share a quarter of the memory for their parsed text.
    pub(crate) fn for_inputs(&self) -> Options {
        let has_limit = spq_select::parts(&self.query).limit.is_some();
        self.clone().read_options(
            self.reading().shared_memory(self.memory.unwrap_or(MEMORY) / 4).parse_again(has_limit),
        )
    }

    /// The options for a format other than Spatial Parquet. Its writer gets half the memory, or a quarter
    /// beside a sort.
    pub(crate) fn writing_other(&self, sort: Sort) -> geoformats::WriteOptions {
        let (memory, share) =
            (self.memory.unwrap_or(MEMORY), if sort == Sort::None { 2 } else { 4 });
        let write =
            self.temp_dir.iter().fold(self.write.clone(), geoformats::WriteOptions::temp_dir);
        write.memory(memory / share).overwrite(self.force)
    }

    pub(crate) fn reading(&self) -> geoformats::ReadOptions {
        let read =
            self.memory.iter().fold(self.read.clone(), |read, bytes| read.read_ahead(bytes / 16));
        let read = self.temp_dir.iter().fold(read, geoformats::ReadOptions::temp_dir);
        self.crs.iter().cloned().fold(read, geoformats::ReadOptions::crs)
    }

    pub(crate) fn spatial_read_ahead(&self) -> usize {
        /// With fewer bytes than this, each page of a wide table would be decompressed many times.
        const LEAST: usize = 24 << 20;
        LEAST + self.memory.unwrap_or(MEMORY) / 8
    }

    pub(crate) fn writing(&self, sort: Sort) -> spatial_parquet::WriteOptions {
        let spatial = self.spatial.clone().sort(sort).overwrite(self.force).append(self.append);
        let spatial = self.memory.into_iter().fold(spatial, spatial_parquet::WriteOptions::memory);
        let spatial = self.temp_dir.iter().fold(spatial, spatial_parquet::WriteOptions::temp_dir);
        self.max_file_size.into_iter().fold(spatial, spatial_parquet::WriteOptions::max_file_size)
    }

    pub(crate) fn format_for(&self, output: &Path) -> Result<OutputFormat> {
        let cause = || {
            unknown_format(&format!(
                "the extension of {} names no format that can be written",
                display_name(output)
            ))
        };
        let of_folder =
            (self.max_file_size.is_some() || self.append).then_some(OutputFormat::SpatialParquet);
        match self
            .format
            .or_else(|| OutputFormat::from_path(output))
            .or(of_folder)
            .ok_or_else(cause)?
        {
            OutputFormat::Other(_) if of_folder.is_some() => Err(Error::Usage(format!(
                "{} is for Spatial Parquet output",
                if self.append { "--append" } else { "--max-file-size" }
            ))),
            _ if self.append && self.force => Err(Error::Usage(
                "--append keeps what --force would replace, so give only one".to_owned(),
            )),
            format => Ok(format),
        }
    }

    pub(crate) fn sort_for(&self, format: OutputFormat) -> Sort {
        let is_parquet = matches!(
            format,
            OutputFormat::SpatialParquet | OutputFormat::Other(Format::GeoParquet)
        );
        self.sort.unwrap_or(if is_parquet { Sort::Hilbert } else { Sort::None })
    }
}

/// The bytes in a size such as `512M` or `1.5G`. K, M, G and T are powers of 1024.
pub fn parse_size(size: &str) -> crate::Result<u64> {
    let text = size.to_ascii_uppercase();
    let text = text.trim_end_matches('B').trim_end_matches('I');
    let power =
        text.chars().last().and_then(|unit| "KMGT".find(unit)).map_or(0, |index| index as i32 + 1);
    let number: Option<f64> = text[..text.len() - usize::from(power > 0)].trim().parse().ok();
    let bytes = number
        .map(|number| number * 1024f64.powi(power))
        .filter(|bytes| (1.0..1e18).contains(bytes));
    bytes
        .map(|bytes| bytes as u64)
        .ok_or_else(|| crate::Error::Usage(format!("`{size}` is not a size such as 512M or 1.5G")))
}
