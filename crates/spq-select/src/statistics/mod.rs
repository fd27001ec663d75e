//! What Parquet's statistics say, and so which rows need not be read.

mod boxes;

pub use boxes::BoxLeaves;
