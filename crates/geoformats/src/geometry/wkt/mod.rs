//! Well-known text. The `wkt` crate ignores what follows a geometry, and panics when it writes an
//! empty member of a multi-geometry, so it is read and written here.

mod read;
mod write;

pub(crate) use read::{NAMES, read};
pub(crate) use write::write;
