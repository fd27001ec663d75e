#![doc = include_str!("../README.md")]

mod chunk_bytes;
mod decode;
mod footer;
mod index;
mod rows;
mod schema_size;
mod zstd_pages;

pub use chunk_bytes::{ChunkBytes, ChunkCursor, ChunkSource};
pub use decode::{Decoder, decoded_bytes};
pub use footer::{MAGIC, footer_start, parse_footer};
pub use index::{IndexLeaves, PageIndex, PageSpan, chunk_range};
pub use rows::Rows;
