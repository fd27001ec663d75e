//! What an array's rows take in memory.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;

/// The [`own_bytes`] of them all.
pub fn total_bytes(arrays: &[ArrayRef]) -> usize {
    arrays.iter().map(own_bytes).sum()
}

/// The bytes that an array's own rows take, even if it is a slice of a larger one. Of a dictionary, they
/// take at most an average entry each.
pub fn own_bytes(array: &ArrayRef) -> usize {
    let rows = array.len();
    let span = |start: i64, end: i64| (end - start) as usize;
    let of_items = |items: &ArrayRef, start: i64, end: i64| {
        own_bytes(&items.slice(start as usize, span(start, end)))
    };
    let of_small = |offsets: &[i32]| 4 * rows + span(offsets[0].into(), offsets[rows].into());
    let of_large = |offsets: &[i64]| 8 * rows + span(offsets[0], offsets[rows]);
    let values = match array.data_type() {
        flat if let Some(width) = flat.primitive_width() => width * rows,
        DataType::Utf8 => of_small(array.as_string().value_offsets()),
        DataType::Binary => of_small(array.as_binary().value_offsets()),
        DataType::LargeUtf8 => of_large(array.as_string().value_offsets()),
        DataType::LargeBinary => of_large(array.as_binary().value_offsets()),
        DataType::Utf8View => 16 * rows + array.as_string_view().total_buffer_bytes_used(),
        DataType::BinaryView => 16 * rows + array.as_binary_view().total_buffer_bytes_used(),
        DataType::Dictionary(..) => {
            let (keys, entries) =
                (array.as_any_dictionary().keys(), array.as_any_dictionary().values());
            let share = (rows as f64 / entries.len().max(1) as f64).min(1.0);
            keys.data_type().primitive_width().unwrap_or(0) * rows
                + (own_bytes(entries) as f64 * share) as usize
        }
        DataType::Struct(_) => total_bytes(array.as_struct().columns()),
        DataType::List(_) => {
            let (lists, offsets) = (array.as_list::<i32>(), array.as_list::<i32>().offsets());
            4 * rows + of_items(lists.values(), offsets[0].into(), offsets[rows].into())
        }
        DataType::LargeList(_) => {
            let (lists, offsets) = (array.as_list::<i64>(), array.as_list::<i64>().offsets());
            8 * rows + of_items(lists.values(), offsets[0], offsets[rows])
        }
        DataType::Map(..) => {
            let (columns, offsets) = (array.as_map().entries().columns(), array.as_map().offsets());
            let of_column = |column| of_items(column, offsets[0].into(), offsets[rows].into());
            4 * rows + columns.iter().map(of_column).sum::<usize>()
        }
        _ => (array.to_data().get_slice_memory_size())
            .unwrap_or_else(|_| array.get_array_memory_size()),
    };
    values + array.nulls().map_or(0, |_| rows.div_ceil(8))
}
