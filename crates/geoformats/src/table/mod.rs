//! Building, typing and uniting batches.

pub(crate) mod candidates;
pub(crate) mod from_arrow;
pub(crate) mod geo_metadata;
pub(crate) mod infer;
pub(crate) mod names;
pub(crate) mod packed_cells;
pub(crate) mod role;
pub(crate) mod row_builder;
pub(crate) mod stash;
pub(crate) mod union;
pub(crate) mod unmarked;
