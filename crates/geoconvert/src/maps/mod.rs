//! Vector tiles from any table: on demand in a `map`, or all at once in an `archive`.

mod archive;
mod map;
mod projection;
mod pyramid;
mod shape_store;
mod zoom;

pub(crate) use archive::ArchiveWriter;
pub use map::{Map, Style};
