#![doc = include_str!("../README.md")]

mod conform;
mod dictionary;
mod error;
mod folders;
mod nested;
pub mod pandas;
mod unite;
mod units;

pub use conform::{conform, conform_with, unpack, value_type};
pub use dictionary::Dictionaries;
pub use error::{Error, Result};
pub use folders::FolderColumns;
pub use nested::{leaves, map_leaves};
pub use unite::unite;
