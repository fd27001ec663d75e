#![doc = include_str!("../README.md")]

mod ahead;
mod decode;
mod footer;
mod index;
mod meter;
mod pieces;
mod rows;
mod schema_size;
mod sliding;
mod zstd_pages;

pub use decode::{Decoder, decoded_bytes};
pub use footer::{MAGIC, footer_start, parse_footer};
pub use index::{PageIndex, Span, Wanted, chunk_range};
pub use meter::Meter;
pub use pieces::Pieces;
pub use rows::Rows;
pub use sliding::Supplier;
