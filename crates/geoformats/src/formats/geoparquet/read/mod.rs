//! Reads GeoParquet. The footer prunes row groups and the page index prunes pages. The filter's columns and
//! the covering then prune rows, before any other column is decoded.

mod batch_limit;
mod bounds;
mod chunk_fetcher;
mod context;
mod decode;
mod file;
mod group;
mod leaf_groups;
mod pages_ahead;
mod scan;

pub(crate) use scan::open;
