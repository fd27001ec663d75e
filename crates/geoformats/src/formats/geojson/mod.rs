//! GeoJSON, as one document or as a sequence of them.

mod feature;
mod frames;
mod inference;
mod parse;
mod quick;
mod read;
mod write;

pub(crate) use read::open;
pub(crate) use write::{Framing, create};

/// Marks, in a field's metadata, the column that holds the features' own ids.
const FEATURE_ID_KEY: &str = "geojson:feature_id";
