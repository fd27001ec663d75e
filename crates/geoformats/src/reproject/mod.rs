//! Transforms coordinates between EPSG's systems, with `proj-core`.

mod batches;
mod masks;
mod transformer;

pub use batches::{Reprojected, Reprojection};
pub use transformer::Transformer;
