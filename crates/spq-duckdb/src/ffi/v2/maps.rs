//! Columns of maps, of which DuckDB converts only the entries.
//!
//! Its conversion of a whole map looks for repeated keys, which takes longer than all the rest of a scan. Its own
//! Parquet reader does not look.

use std::sync::Arc;

use anyhow::Result;
use arrow_array::{ArrayRef, MapArray, StructArray};
use arrow_schema::{DataType, Field, FieldRef, Fields};
use libduckdb_sys::v2::*;

use super::arrow::Importer;
use crate::ffi::strings::copy_nulls;

/// An entry's members, by DuckDB's names.
fn members(stored: &Fields) -> Fields {
    let named = stored.iter().zip(["key", "value"]);
    named.map(|(field, name)| field.as_ref().clone().with_name(name)).collect()
}

/// The field of the entries, if `field` is a map.
pub(super) fn entries_field(field: &Field) -> Option<FieldRef> {
    let DataType::Map(entries, _) = field.data_type() else { return None };
    let DataType::Struct(stored) = entries.data_type() else { return None };
    Some(Field::new_struct("entries", members(stored), false).into())
}

/// # Safety
/// `vector` is a new one of the maps' type, with room for them, and `importer` is for their [`entries_field`].
pub(super) unsafe fn fill(
    vector: duckdb_v2_vector_handle,
    maps: &MapArray,
    importer: &mut Importer,
) -> Result<()> {
    let (offsets, rows) = (maps.offsets(), maps.offsets().len() - 1);
    let (first, end) = (offsets[0] as usize, offsets[rows] as usize);
    let (stored, columns, _) = maps.entries().slice(first, end - first).into_parts();
    let entries: ArrayRef = Arc::new(StructArray::try_new(members(&stored), columns, None)?);
    // SAFETY: for each row, the vector has the place of its first entry and their number. A reference keeps the
    // entries' memory alive.
    unsafe {
        call!(duckdb_v2_vector_set_size(vector, rows as idx_t))?;
        let places = get!(duckdb_v2_vector_get_data_mutable(vector))?.cast::<[u64; 2]>();
        for (row, (&start, len)) in offsets.iter().zip(offsets.lengths()).enumerate() {
            places.add(row).write([(start as usize - first) as u64, len as u64]);
        }
        if first < end {
            let chunk = importer.chunk(&entries)?;
            call!(duckdb_v2_vector_reference(
                get!(duckdb_v2_vector_get_child(vector, 0))?,
                get!(duckdb_v2_data_chunk_get_vector(chunk.0, 0))?
            ))?;
        }
        copy_nulls(maps, || get!(duckdb_v2_vector_flat_get_validity_mutable(vector)))
    }
}
