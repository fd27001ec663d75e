#![doc = include_str!("../README.md")]

mod catalog;
mod index;

pub use catalog::Catalog;
pub use index::write_index;
