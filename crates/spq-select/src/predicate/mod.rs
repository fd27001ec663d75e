//! A filter that has been checked against a table's columns.

mod bind;
mod domain;
mod functions;
mod like;
mod literal;
mod path;
mod test;
mod tree;

pub(crate) use domain::{Domain, float_key, nanoseconds_in};
pub use path::FieldPath;
pub(crate) use test::{Check, Test};
pub(crate) use tree::Condition;
pub use tree::Predicate;
