#![doc = include_str!("../README.md")]

mod describe;
pub mod engines;
mod error;
mod input;
mod input_scan;
mod keywords;
mod mask;
mod options;
mod output;
mod report;
mod run;
mod scan;
mod table;
mod writer_options;

pub use describe::{Description, describe, index};
pub use error::{Error, Result};
pub use keywords::Keywords;
pub use mask::read_mask;
pub use options::{Options, OutputFormat, parse_size};
pub use report::Report;
pub use run::{convert, convert_reader, convert_table, write};
pub use scan::Scan;
pub use table::Table;
pub use writer_options::{OptionValue, WRITER_OPTIONS, WriterOption};
pub use {geoformats, spatial_parquet};
