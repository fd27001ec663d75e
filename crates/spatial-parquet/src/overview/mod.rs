//! Overviews: generalised levels of a table, from which a map is drawn with few bytes. Like `decode`, this has no I/O.
//!
//! A block of overviews lies inside a file, or beside a folder's index. Each of its levels is a small Spatial Parquet
//! file that stands for the table's crowded pages. `manifest` says where the levels are and which pages each stands for,
//! and `plan` shares a query between the levels and the exact rows of the other pages. `push` drives both for a
//! caller that does its own I/O.

pub(crate) mod manifest;
pub(crate) mod plan;
pub mod push;

pub use manifest::{LevelInfo, OverviewInfo};
