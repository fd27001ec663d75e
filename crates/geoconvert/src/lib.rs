#![doc = include_str!("../README.md")]

mod error;
mod input;
mod options;
mod output;
mod run;

pub use error::{Error, Result};
pub use options::{Options, OutputFormat, parse_size};
pub use run::{Report, convert, convert_reader, write};
pub use {geoformats, spatial_parquet};

/// The path that means standard input or output.
const STANDARD_STREAM: &str = "-";
