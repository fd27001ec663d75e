//! GeoParquet 1.0, 1.1 and 2.0, and Parquet's own geometry types.

mod described;
mod encode;
mod read;
mod row_group;
mod write;

pub(crate) use read::open;
pub(crate) use write::create;
