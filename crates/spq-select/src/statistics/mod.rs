//! What Parquet's statistics say, and so which rows need not be read.

mod attributes;
mod boxes;
mod summary;

pub use attributes::Pruner;
pub use boxes::BoxLeaves;
