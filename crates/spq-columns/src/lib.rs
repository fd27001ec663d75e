#![doc = include_str!("../README.md")]

mod conform;
mod dictionary;
mod error;
mod nested;
mod units;

pub use conform::{conform, conform_with, unpack, value_type};
pub use dictionary::Dictionaries;
pub use error::{Error, Result};
pub use nested::{leaves, map_leaves};
