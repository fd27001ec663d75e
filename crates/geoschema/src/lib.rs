#![doc = include_str!("../README.md")]

#[cfg(feature = "arrow")]
pub mod arrow;
mod bbox;
mod columns;
mod error;
mod from_traits;
mod paper;
mod raw;
#[cfg(feature = "proptest")]
pub mod strategies;
mod to_geo;
mod traits;
mod types;
mod validate;
mod view;
mod winding;
pub mod wkb;

pub use bbox::Bbox;
pub use columns::Columns;
pub use error::Error;
pub use paper::PaperColumns;
pub use raw::RawColumns;
pub use types::{Dims, GeometryType, Kind};
pub use view::{Coord, GeometryRef};
pub use winding::Wound;
pub use {geo_traits, geo_types};

/// How deep collections may nest.
pub const MAX_DEPTH: usize = 64;

/// How many vertices one geometry may have. The same limit holds for its parts and members.
pub const MAX_VERTICES: usize = 50_000_000;
