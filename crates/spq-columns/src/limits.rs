//! How deep and how wide a table may be, in any format.

use arrow_schema::{DataType, Field, Fields};

use crate::nested::children;
use crate::{Error, Result};

/// How many columns a table may have. Each leaf of a nested column counts as one.
pub const MAX_COLUMNS: usize = 100_000;

/// How many levels a column may have, from itself down to a leaf. Arrow's IPC reader takes no more.
pub const MAX_LEVELS: usize = 60;

/// The bytes that a Parquet writer may take for each leaf, whatever its budget. A row group has to fit in
/// memory, and with less its column chunks would be too small to compress.
pub const MEMORY_PER_LEAF: usize = 1 << 20;

/// The warning of a writer that took more than its budget for so many `leaves`.
pub fn memory_warning(leaves: usize) -> String {
    format!(
        "the memory budget is too small for {leaves} columns, so up to {leaves} MiB are used: 1 MiB for each"
    )
}

/// The refusal of a table that is past [`MAX_COLUMNS`].
pub fn too_wide() -> Error {
    Error::new(format!("it has more columns than the limit of {MAX_COLUMNS}"))
}

/// The refusal of a table that is past [`MAX_LEVELS`].
pub fn too_deep() -> Error {
    Error::new(format!("its schema nests deeper than the limit of {MAX_LEVELS} levels"))
}

/// Refuses columns that are past a limit. It does not recurse, so it must come before whatever does.
pub fn check(columns: &Fields) -> Result<()> {
    fn of(field: &Field, level: usize) -> (&DataType, usize) {
        (field.data_type(), level)
    }
    let mut waiting: Vec<_> = columns.iter().map(|field| of(field, 1)).collect();
    let mut leaves = 0;
    while let Some((data_type, level)) = waiting.pop() {
        if level > MAX_LEVELS {
            return Err(too_deep());
        }
        match data_type {
            DataType::Dictionary(_, values) => waiting.push((values, level)),
            DataType::RunEndEncoded(_, values) => waiting.push(of(values, level + 1)),
            DataType::Union(fields, _) => {
                waiting.extend(fields.iter().map(|(_, field)| of(field, level + 1)))
            }
            _ => match children(data_type) {
                Some(fields) => waiting.extend(fields.iter().map(|field| of(field, level + 1))),
                None => leaves += 1,
            },
        }
    }
    if leaves > MAX_COLUMNS { Err(too_wide()) } else { Ok(()) }
}
