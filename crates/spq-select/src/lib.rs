#![doc = include_str!("../README.md")]

mod crs;
mod error;
mod query;
mod region;
mod selection;
mod statistics;

pub use crs::same_code;
pub use error::QueryError;
pub use query::{Parts, Query, parts};
pub use region::Region;
pub use selection::Selection;
pub use statistics::BoxLeaves;

use error::Result;
