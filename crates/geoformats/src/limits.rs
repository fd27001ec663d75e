//! The limits on what a reader accepts. `docs/limits.md` lists them for users.

pub(crate) use spq_columns::limits::MAX_COLUMNS;

use crate::Error;

/// The largest row, feature or shape, as its file stores it. A continent's coast at full detail takes a few
/// hundred MB.
pub(crate) const MAX_RECORD_BYTES: u64 = 512 << 20;

/// The deepest nesting of arrays and objects. Geometry collections at their own limit of 64 nest about 130
/// deep.
pub(crate) const MAX_JSON_DEPTH: usize = 512;

pub(crate) fn too_wide() -> Error {
    spq_columns::limits::too_wide().into()
}

pub(crate) fn too_long() -> Error {
    Error::data(format!("a record is larger than the limit of {} MiB", MAX_RECORD_BYTES >> 20))
}

pub(crate) fn too_deep() -> Error {
    Error::data(format!("arrays and objects nest deeper than the limit of {MAX_JSON_DEPTH}"))
}
