use std::path::{Path, PathBuf};

use geoformats::{Crs, Format};
use spatial_parquet::{Filter, Query, Sort};
use spq_storage::{Mode, TempStore, Version, display_name};

use crate::output_format::{STANDARD_STREAM, unknown_extension};
use crate::{Error, OutputFormat, Result};

const MEMORY: usize = 1 << 30;

/// How to convert.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Options {
    format: Option<OutputFormat>,
    pub(crate) force: bool,
    pub(crate) append: bool,
    pub(crate) query: Query,
    pub(crate) excluded: Vec<String>,
    pub(crate) bbox_crs: Option<Crs>,
    pub(crate) to_crs: Option<Crs>,
    pub(crate) partition_by: Vec<String>,
    pub(crate) replace_where: Option<Filter>,
    pub(crate) metadata: Vec<(String, String)>,
    pub(crate) sort: Option<Sort>,
    pub(crate) crs: Option<Crs>,
    pub(crate) precision: Option<u8>,
    pub(crate) rewind: bool,
    pub(crate) resolution: Option<f64>,
    pub(crate) define_crs: bool,
    overviews: bool,
    pub(crate) overview_columns: Vec<String>,
    /// The least and the greatest zoom of tiles.
    pub(crate) zooms: [Option<u8>; 2],
    memory: Option<usize>,
    temp_dir: Option<PathBuf>,
    pub(crate) max_file_size: Option<u64>,
    pub(crate) read: geoformats::ReadOptions,
    pub(crate) write: geoformats::WriteOptions,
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

    /// Whether to add the rows to a folder of Spatial Parquet, or make one. Columns are matched by name, and
    /// cast to the folder's types if that loses nothing. The files follow the folder's partitions, layout and order.
    pub fn append(self, append: bool) -> Options {
        Options { append, ..self }
    }

    /// Appends, and in the same change deletes the folder's rows of which `filter` is true. It must be true of
    /// every new row.
    pub fn replace_where(self, filter: Filter) -> Options {
        Options { replace_where: Some(filter), ..self }
    }

    /// Writes a folder with a level of `key=value` folders for this column, below those of earlier calls.
    pub fn partition_by(mut self, column: impl Into<String>) -> Options {
        self.partition_by.push(column.into());
        self
    }

    /// Stores a note, such as a licence, in Parquet or Arrow output.
    pub fn metadata(mut self, key: impl Into<String>, value: impl Into<String>) -> Options {
        self.metadata.push((key.into(), value.into()));
        self
    }

    /// Leaves out a column, or a struct's field such as `names.rules`.
    pub fn exclude(mut self, name: impl Into<String>) -> Options {
        self.excluded.push(name.into());
        self
    }

    /// The CRS of the query's window. Default: the data's. In another, the window is transformed, and keeps
    /// the rows whose geometry touches it.
    pub fn bbox_crs(self, crs: Crs) -> Options {
        Options { bbox_crs: Some(crs), ..self }
    }

    /// Reprojects the rows that the query has selected. A row that cannot be transformed is an invalid one.
    pub fn to_crs(self, crs: Crs) -> Options {
        Options { to_crs: Some(crs), ..self }
    }

    /// Which rows and columns to take from the inputs. Default: all. A column may be a field, such as
    /// `names.primary`, and a mask in another CRS is transformed.
    pub fn query(self, query: Query) -> Options {
        Options { query, ..self }
    }

    /// Gives the rows that draw the same picture as the query's, where a pixel is this wide in the data's units. See
    /// [`Reader::scan_generalised`](spatial_parquet::Reader::scan_generalised). It works on any input.
    pub fn resolution(self, pixel: f64) -> Options {
        Options { resolution: Some(pixel), ..self }
    }

    /// Whether Spatial Parquet output gets [overviews](spatial_parquet::WriteOptions::overviews).
    pub fn overviews(self, overviews: bool) -> Options {
        Options { overviews, ..self }
    }

    fn wants_overviews(&self) -> bool {
        self.overviews || !self.overview_columns.is_empty()
    }

    /// Adds overviews, with this attribute. In PMTiles, the points of crowded tiles keep it.
    pub fn overview_column(mut self, name: impl Into<String>) -> Options {
        self.overview_columns.push(name.into());
        self
    }

    /// Whether to store a CRS that is only a code or WKT as PROJJSON, for readers that cannot look it up.
    pub fn define_crs(self, define_crs: bool) -> Options {
        Options { define_crs, ..self }
    }

    /// The first zoom of PMTiles. Default: 0.
    pub fn min_zoom(self, zoom: u8) -> Options {
        Options { zooms: [Some(zoom), self.zooms[1]], ..self }
    }

    /// The last zoom of PMTiles. Default: the one at which neighbouring vertices lie about two pixels apart.
    pub fn max_zoom(self, zoom: u8) -> Options {
        Options { zooms: [self.zooms[0], Some(zoom)], ..self }
    }

    /// Refuses a bad output, so that no time need be spent on the inputs first.
    pub fn check_output(&self, output: impl AsRef<Path>) -> Result<()> {
        let output = output.as_ref();
        self.format_for(output)?;
        if self.force || self.adds_to_folder() || output.as_os_str() == STANDARD_STREAM {
            return Ok(());
        }
        // A folder may hold nothing but what a killed run left behind.
        if self.folder_flag().is_some() {
            return Ok(Version::of(output, Mode::Create).map(drop)?);
        }
        if spq_storage::exists(output)? {
            return Err(Error::OutputExists(display_name(output)));
        }
        Ok(())
    }

    pub(crate) fn adds_to_folder(&self) -> bool {
        self.append || self.replace_where.is_some()
    }

    /// The flag that makes the output a folder, if one does.
    pub(crate) fn folder_flag(&self) -> Option<&'static str> {
        let flags = [
            (self.replace_where.is_some(), "--replace-where"),
            (self.append, "--append"),
            (!self.partition_by.is_empty(), "--partition-by"),
            (self.max_file_size.is_some(), "--max-file-size"),
        ];
        flags.into_iter().find(|(is_given, _)| *is_given).map(|(_, flag)| flag)
    }

    /// The memory budget in bytes.
    pub(crate) fn budget(&self) -> usize {
        self.memory.unwrap_or(MEMORY)
    }

    /// For describing the inputs as they are.
    pub(crate) fn for_description(&self) -> Options {
        Options {
            query: Query::new(),
            excluded: Vec::new(),
            to_crs: None,
            resolution: None,
            ..self.clone()
        }
    }

    /// For selecting rows of the output's own folder, to which nothing that concerns the inputs applies.
    pub(crate) fn for_selection(&self, query: Query) -> Options {
        let Options { memory, temp_dir, spatial, .. } = self.clone();
        Options { query, memory, temp_dir, spatial, ..Options::default() }
    }

    /// The version of the folder that the output replaces, if it replaces one.
    pub(crate) fn replaced_version(&self, output: &Path) -> Result<Option<Version>> {
        let replaces = self.force && self.folder_flag().is_some();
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
        self.clone()
            .read_options(self.reading().shared_memory(self.budget() / 4).parse_again(has_limit))
    }

    /// The options for a format other than Spatial Parquet. Its writer gets half the memory, or a quarter
    /// beside a sort.
    pub(crate) fn writing_other(&self, sort: Sort) -> geoformats::WriteOptions {
        let (memory, share) = (self.budget(), if sort == Sort::None { 2 } else { 4 });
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
        LEAST + self.budget() / 8
    }

    pub(crate) fn writing(&self, sort: Sort) -> spatial_parquet::WriteOptions {
        let spatial = self
            .spatial
            .clone()
            .sort(sort)
            .overwrite(self.force)
            .append(self.adds_to_folder() || !self.partition_by.is_empty());
        let spatial = if self.wants_overviews() {
            spatial.overviews(&self.overview_columns)
        } else {
            spatial
        };
        let spatial = self.memory.into_iter().fold(spatial, spatial_parquet::WriteOptions::memory);
        let spatial = self.temp_dir.iter().fold(spatial, spatial_parquet::WriteOptions::temp_dir);
        self.max_file_size.into_iter().fold(spatial, spatial_parquet::WriteOptions::max_file_size)
    }

    pub(crate) fn format_for(&self, output: &Path) -> Result<OutputFormat> {
        let of_folder = self.folder_flag().map(|_| OutputFormat::SpatialParquet);
        let format = self.format.or_else(|| OutputFormat::from_path(output)).or(of_folder);
        let format = format.ok_or_else(|| unknown_extension(output))?;
        let holds_metadata = matches!(
            format,
            OutputFormat::SpatialParquet
                | OutputFormat::Pmtiles
                | OutputFormat::Other(Format::GeoParquet | Format::Arrow | Format::ArrowStream)
        );
        let reserved = self.metadata.iter().find(|(key, _)| !spq_columns::is_user_key(key));
        Err(Error::Usage(match (format, self.folder_flag()) {
            (OutputFormat::Other(_) | OutputFormat::Pmtiles, Some(flag)) => {
                format!("{flag} is for Spatial Parquet output")
            }
            (OutputFormat::Other(_), _) if self.wants_overviews() => {
                "overviews are for Spatial Parquet output".to_owned()
            }
            _ if format != OutputFormat::Pmtiles && self.zooms != [None; 2] => {
                "--min-zoom and --max-zoom are for .pmtiles output".to_owned()
            }
            (_, Some(flag)) if output.as_os_str() == STANDARD_STREAM => {
                format!("{flag} needs a folder to write to, not a stream")
            }
            (_, Some(flag)) if self.adds_to_folder() && self.force => {
                format!("{flag} keeps what --force would replace, so give only one")
            }
            _ if !self.metadata.is_empty() && !holds_metadata => {
                "--metadata is for Parquet and Arrow output, and for PMTiles".to_owned()
            }
            _ if let Some((key, _)) = reserved => {
                format!("--metadata cannot set `{key}`, which programs use for themselves")
            }
            _ => return Ok(format),
        }))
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
