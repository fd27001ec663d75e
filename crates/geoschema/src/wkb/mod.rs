//! Well-known binary, looked at without building columns.
//!
//! [`Columns::push_wkb`](crate::Columns::push_wkb) and
//! [`GeometryRef::write_wkb`](crate::GeometryRef::write_wkb) convert it.

mod parse;
mod plain;
mod point;
mod push;
mod summary;
mod write;

pub use parse::srid;
pub use point::{POINT_BYTES, plain_point, point_wkb};
pub use summary::{Summary, summarize};

/// WKB has no empty point; by convention it is a point with this NaN in every place.
const EMPTY_POINT_BITS: u64 = 0x7ff8_0000_0000_0000;
