#![doc = include_str!("../README.md")]

mod crs;
mod error;
mod filter;
mod outline;
mod predicate;
mod query;
mod region;
mod selection;
mod statistics;
mod window_warning;

pub use crs::same_code;
pub use error::QueryError;
use error::Result;
pub use filter::{Comparison, Filter, Operand};
pub use outline::{Outline, UNKNOWN_BOX, around};
pub use predicate::{FieldPath, Predicate};
pub use query::{Parts, Query, from_parts, parts};
pub use region::{Edges, Mask, Region, mask_parts, with_shapes};
pub use selection::Selection;
pub use statistics::{BoxLeaves, Pruner};
