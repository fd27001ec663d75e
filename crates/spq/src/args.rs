//! The command line.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, value_parser};
use geoconvert::{OutputFormat, geoformats};
use spatial_parquet::{Bbox, Crs, Reader};

use crate::selection::{BBOX, RowArgs, SelectionArgs, parse_bbox};
use crate::writer_flags::WriterFlags;

/// Convert, query and inspect Spatial Parquet files.
#[derive(Parser)]
#[command(
    name = "spq",
    version,
    after_help = "\
Examples:
  spq convert roads.shp roads.parquet
  spq info roads.parquet
  spq view roads.parquet
  spq query roads.parquet --bbox -97.53,35.46,-97.50,35.48"
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Threads to use [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Convert between Spatial Parquet and other formats, in any direction
    Convert(Box<ConvertArgs>),
    /// Print or save the features in a window or a shape, or that pass a filter
    Query(Box<QueryArgs>),
    /// Show any input on a map in the browser, and serve its vector tiles
    View(Box<ViewArgs>),
    /// Write the data and a page that shows it, for any static web host
    Publish(Box<PublishArgs>),
    /// Delete the selected features from a folder
    Delete(Box<DeleteArgs>),
    /// Merge a folder's small and overlapping files into well-sorted ones
    Compact(CompactArgs),
    /// Describe any input
    Info(InfoArgs),
    /// Rebuild the index that spares a query most of a folder's files
    Index(IndexArgs),
    /// Check every byte, page and box; exit 1 if anything is damaged
    Verify(VerifyArgs),
    /// Draw the page boxes over a sample of the data
    Plot(PlotArgs),
    /// Print a script of completions for a shell
    #[command(after_help = "Example:\n  source <(spq completions bash)")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
#[command(
    override_usage = "spq convert [OPTIONS] <IN>... <OUT>",
    after_help = "\
Examples:
  spq convert buildings.geoparquet buildings.parquet
  spq convert s3://bucket/buildings/ tall.parquet --bbox -105.3,40,-105.2,40.1 --where \"height > 20\"
  spq convert buildings.parquet back.geojson"
)]
pub(crate) struct ConvertArgs {
    /// Files, folders, globs or URLs to read, recognised by their content, and last the file to write,
    /// whose extension picks the format; .parquet is Spatial Parquet, and - is standard input or output
    #[arg(required = true, value_name = "IN... OUT")]
    pub paths: Vec<PathBuf>,
    #[command(flatten)]
    pub job: JobArgs,
}

#[derive(Args)]
pub(crate) struct JobArgs {
    #[command(flatten)]
    pub target: TargetArgs,
    #[command(flatten)]
    pub selection: SelectionArgs,
    /// Give only the rows that draw the same picture, where a pixel is this wide in the data's units
    #[arg(long, value_name = "SIZE", help_heading = "Selection", allow_hyphen_values = true)]
    pub resolution: Option<f64>,
    #[command(flatten)]
    pub source: SourceArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Input")]
pub(crate) struct SourceArgs {
    /// Declare the inputs' CRS (EPSG:25830, WKT, PROJJSON or unknown); only --to-crs reprojects
    #[arg(long, value_parser = geoformats::parse_crs)]
    pub crs: Option<Crs>,
    /// Leave out rows whose geometry cannot be read, and count them
    #[arg(long)]
    pub skip_invalid: bool,
    /// The encoding of CSV, GeoJSON or DBF text, such as windows-1252 or GBK
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
    /// The layer of a GeoPackage or a zip
    #[arg(long, value_name = "NAME")]
    pub layer: Option<String>,
    /// The column that holds WKT, WKB or GeoJSON, in CSV or plain Parquet or Arrow
    #[arg(long, value_name = "NAME", alias = "wkt", conflicts_with = "lon")]
    pub geometry_column: Option<String>,
    /// The column that holds longitude, or x; if the input has other geometry, the column that CSV output gets
    #[arg(long, value_name = "NAME", alias = "x", requires = "lat")]
    pub lon: Option<String>,
    /// The column that holds latitude, or y
    #[arg(long, value_name = "NAME", alias = "y", requires = "lon")]
    pub lat: Option<String>,
    /// The CSV delimiter: one character, or tab
    #[arg(long, value_name = "CHAR", value_parser = parse_delimiter)]
    pub delimiter: Option<u8>,
    /// The CSV quote: one character, or none
    #[arg(long, value_name = "CHAR", value_parser = parse_quote)]
    pub quote: Option<Quote>,
    /// Types for columns of CSV: text, integer, float, boolean, date, timestamp or time
    #[arg(long, value_name = "NAME:TYPE,...", value_parser = geoformats::ColumnType::parse_list)]
    pub types: Vec<ColumnTypes>,
    /// How CSV spells its dates, such as %d/%m/%Y
    #[arg(long, value_name = "FORMAT")]
    pub date_format: Option<String>,
}

#[derive(Args)]
pub(crate) struct TargetArgs {
    /// The output's format, whatever its extension
    #[arg(long, value_name = "FORMAT", long_help = format!("The output's format, whatever its extension: {}", OutputFormat::names().collect::<Vec<_>>().join(", ")))]
    pub to: Option<OutputFormat>,
    /// Replace the output if it exists
    #[arg(long)]
    pub force: bool,
    /// Add the rows to the folder OUT, in its types, partitions, layout and order
    #[arg(long, conflicts_with = "force")]
    pub append: bool,
    /// Add the rows to the folder OUT in the place of those of which this is true
    #[arg(long, value_name = "SQL", allow_hyphen_values = true, conflicts_with = "force")]
    pub replace_where: Option<String>,
    /// Write a folder of key=value folders for these columns
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub partition_by: Vec<String>,
    /// Reproject to this CRS, such as EPSG:27700
    #[arg(long, value_name = "CRS")]
    pub to_crs: Option<String>,
    /// Store a note, such as a licence, in Parquet or Arrow; may be given several times
    #[arg(long, value_name = "KEY=VALUE")]
    pub metadata: Vec<String>,
    #[command(flatten)]
    pub overviews: OverviewArgs,
    /// The first zoom of .pmtiles output [default: 0]
    #[arg(long, value_name = "Z", help_heading = "Maps")]
    pub min_zoom: Option<u8>,
    /// The last zoom of .pmtiles output [default: by how close the vertices lie]
    #[arg(long, value_name = "Z", help_heading = "Maps")]
    pub max_zoom: Option<u8>,
    #[command(flatten)]
    pub writer: WriterFlags,
    /// The version of GeoParquet to write [default: 1.1]
    #[arg(long, help_heading = "Output", value_name = "VERSION", value_parser = ["1.1", "2.0"])]
    pub geoparquet_version: Option<String>,
    /// Write CSV text as it is, even where a spreadsheet would run it as a formula
    #[arg(long, help_heading = "Output")]
    pub raw: bool,
}

#[derive(Args)]
pub(crate) struct OverviewArgs {
    /// Add generalised levels, from which a map of any area is drawn with few bytes
    #[arg(long, help_heading = "Maps")]
    pub overviews: bool,
    /// The attributes that overviews, or the crowded tiles of .pmtiles, keep for colours and filters
    #[arg(long, value_name = "A,B", value_delimiter = ',', help_heading = "Maps")]
    pub overview_columns: Vec<String>,
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  spq view buildings.parquet
  spq view roads.shp --where \"class = 'primary'\" --port 8080 --no-open")]
pub(crate) struct ViewArgs {
    /// Files, folders, globs or URLs in any format, read as one table; - is standard input
    #[arg(required = true, value_name = "IN")]
    pub inputs: Vec<PathBuf>,
    /// The port to listen on, at 127.0.0.1 [default: any that is free]
    #[arg(long)]
    pub port: Option<u16>,
    /// Only print the address, and start no browser
    #[arg(long)]
    pub no_open: bool,
    /// The attributes to colour and filter by quickly, if the input has no overviews with them
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub overview_columns: Vec<String>,
    #[command(flatten)]
    pub selection: SelectionArgs,
    #[command(flatten)]
    pub source: SourceArgs,
}

#[derive(Args)]
#[command(
    override_usage = "spq publish [OPTIONS] <IN>... <FOLDER>",
    after_help = "Example:\n  spq publish buildings.geoparquet site --overview-columns class"
)]
pub(crate) struct PublishArgs {
    /// Files, folders, globs or URLs in any format, and last the folder to write
    #[arg(required = true, value_name = "IN... FOLDER")]
    pub paths: Vec<PathBuf>,
    /// Write into a folder that is not empty, and replace the files of the same names
    #[arg(long)]
    pub force: bool,
    /// The attributes to colour and filter by at every zoom
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub overview_columns: Vec<String>,
    /// Reproject to this CRS, such as EPSG:4326
    #[arg(long, value_name = "CRS", value_parser = geoformats::parse_crs)]
    pub to_crs: Option<Crs>,
    #[command(flatten)]
    pub writer: WriterFlags,
    #[command(flatten)]
    pub selection: SelectionArgs,
    #[command(flatten)]
    pub source: SourceArgs,
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  spq query buildings.parquet --bbox -97.53,35.46,-97.50,35.48 --columns height_m --limit 5
  spq query roads/ --intersects county.geojson --where \"class IN ('primary', 'secondary')\"
  spq query buildings.parquet --bbox 170,-50,-170,-30 --exact --count --stats
  spq query buildings.parquet --bbox -97.53,35.46,-97.50,35.48 -o downtown.geoparquet")]
pub(crate) struct QueryArgs {
    /// Files, folders, globs or URLs in any format, read as one table; - is standard input
    #[arg(required = true, value_name = "IN")]
    pub inputs: Vec<PathBuf>,
    /// Print only the number of features
    #[arg(long, conflicts_with_all = ["output", "to"])]
    pub count: bool,
    /// Write to this file rather than print a table on a terminal, or one GeoJSON feature a line to a pipe
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub job: JobArgs,
}

#[derive(Args)]
#[command(
    after_help = "Examples:\n  spq delete lake/ --where \"id IN (17, 23)\"\n  spq delete lake/ --intersects county.shp"
)]
pub(crate) struct DeleteArgs {
    /// A folder of Spatial Parquet, on a disk or in a store
    pub folder: PathBuf,
    #[command(flatten)]
    pub rows: RowArgs,
    #[command(flatten)]
    pub writer: WriterFlags,
}

#[derive(Args)]
#[command(after_help = "\
Files keep their layout and order, and get up to 256M unless --max-file-size says otherwise.

Example:
  spq compact lake/")]
pub(crate) struct CompactArgs {
    /// A folder of Spatial Parquet, on a disk or in a store
    pub folder: PathBuf,
    #[command(flatten)]
    pub writer: WriterFlags,
}

#[derive(Args)]
#[command(
    after_help = "Examples:\n  spq index roads/\n  spq index roads/ --overviews --overview-columns class"
)]
pub(crate) struct IndexArgs {
    /// A folder of Spatial Parquet or GeoParquet files, on a disk or in a store
    pub folder: PathBuf,
    #[command(flatten)]
    pub overviews: OverviewArgs,
}

#[derive(Args)]
#[command(
    after_help = "Examples:\n  spq info buildings.parquet\n  spq info buildings.parquet --json"
)]
pub(crate) struct InfoArgs {
    /// Files, folders, globs or URLs in any format, read as one table; - is standard input
    #[arg(required = true, value_name = "IN")]
    pub inputs: Vec<PathBuf>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub source: SourceArgs,
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  spq plot buildings.parquet --bbox -97.53,35.46,-97.50,35.48 -o pages.svg"
)]
pub(crate) struct PlotArgs {
    #[command(flatten)]
    pub dataset: DatasetArgs,
    /// The SVG file to write
    #[arg(short, long, value_name = "OUT.svg")]
    pub output: PathBuf,
    /// Also draw this window, and mark the pages that it touches
    #[arg(long, value_name = BBOX, allow_hyphen_values = true, value_parser = parse_bbox)]
    pub bbox: Option<Bbox>,
    /// Replace the output if it exists
    #[arg(long)]
    pub force: bool,
}

#[derive(Args)]
#[command(after_help = "Example:\n  spq verify buildings.parquet")]
pub(crate) struct VerifyArgs {
    #[command(flatten)]
    pub dataset: DatasetArgs,
}

#[derive(Args)]
pub(crate) struct DatasetArgs {
    /// Spatial Parquet files, folders, globs or URLs, read as one table
    #[arg(required = true, value_name = "IN")]
    inputs: Vec<PathBuf>,
}

impl DatasetArgs {
    pub(crate) fn open(&self) -> spatial_parquet::Result<Reader> {
        Reader::open_all(&self.inputs)
    }
}

// Under their own names, clap would take these for optional or repeated values.
type Quote = Option<u8>;
type ColumnTypes = Vec<(String, geoformats::ColumnType)>;

fn parse_quote(text: &str) -> Result<Quote, &'static str> {
    match text.as_bytes() {
        b"none" | b"" => Ok(None),
        &[byte] => Ok(Some(byte)),
        _ => Err("expected one ASCII character, or none"),
    }
}

fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] => Ok(byte),
        _ => Err("expected one ASCII character, or tab"),
    }
}
