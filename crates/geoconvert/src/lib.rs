#![doc = include_str!("../README.md")]

mod columns;
mod describe;
pub mod engines;
mod error;
mod folder;
mod input;
mod input_scan;
mod keywords;
mod maps;
mod mask;
mod options;
mod output;
mod output_format;
mod region;
mod report;
mod run;
mod scan;
mod table;
mod writer_options;

pub use describe::{Description, describe, index, index_with};
pub use error::{Error, Result};
pub use folder::{Edited, compact, delete};
pub use keywords::Keywords;
pub use maps::{Map, Style};
pub use mask::read_mask;
pub use options::{Options, parse_size};
pub use output_format::OutputFormat;
pub use report::Report;
pub use run::{convert, convert_reader, convert_table, write};
pub use scan::Scan;
pub use table::Table;
pub use writer_options::{OptionValue, WRITER_OPTIONS, WriterOption};
pub use {geoformats, spatial_parquet};
