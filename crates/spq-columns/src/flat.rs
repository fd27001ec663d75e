//! An array as bytes, for a temporary file. Arrow's IPC would cost more than a small array's own copy.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, make_array};
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow_data::ArrayData;
use arrow_schema::DataType;
use arrow_select::dictionary::garbage_collect_any_dictionary;

use crate::nested::children;
use crate::{Error, Result};

fn put_number(out: &mut Vec<u8>, number: usize) {
    out.extend(number.to_ne_bytes());
}

fn put_buffer(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, bytes.len());
    out.extend_from_slice(bytes);
}

/// Which of a dictionary's entries [`flatten`] keeps.
#[derive(Clone, Copy, PartialEq)]
pub enum Entries {
    /// For rows whose categories have yet to be noted.
    All,
    /// Only those that the rows have.
    Used,
}

/// Appends an array's buffers whole, so it should not be a small slice of a large one.
pub fn flatten(array: &ArrayRef, entries: Entries, out: &mut Vec<u8>) -> Result<()> {
    // Views and dictionaries hold on to all that their source had.
    let data = match array.data_type() {
        DataType::Utf8View => Arc::new(array.as_string_view().gc()) as ArrayRef,
        DataType::BinaryView => Arc::new(array.as_binary_view().gc()),
        DataType::Dictionary(..) if entries == Entries::Used => {
            garbage_collect_any_dictionary(array.as_any_dictionary())?
        }
        _ => array.clone(),
    }
    .to_data();
    [data.len(), data.offset(), data.buffers().len()].into_iter().for_each(|n| put_number(out, n));
    let nulls = data.nulls().map(|nulls| nulls.inner().sliced());
    put_buffer(out, nulls.as_deref().unwrap_or_default());
    data.buffers().iter().for_each(|buffer| put_buffer(out, buffer));
    data.child_data().iter().try_for_each(|child| flatten(&make_array(child.clone()), entries, out))
}

fn cut_short() -> Error {
    Error::new("a temporary file is cut short")
}

fn number(bytes: &mut &[u8]) -> Result<usize> {
    let (number, rest) = bytes.split_first_chunk().ok_or_else(cut_short)?;
    *bytes = rest;
    Ok(usize::from_ne_bytes(*number))
}

/// A copy, so that it is aligned and holds no more than it needs.
fn buffer(bytes: &mut &[u8]) -> Result<Buffer> {
    let len = number(bytes)?;
    bytes.split_off(..len).map(Buffer::from).ok_or_else(cut_short)
}

fn data(bytes: &mut &[u8], data_type: &DataType) -> Result<ArrayData> {
    let (len, offset, buffers) = (number(bytes)?, number(bytes)?, number(bytes)?);
    let nulls = Some(buffer(bytes)?).filter(|bits| !bits.is_empty());
    let buffers = (0..buffers).map(|_| buffer(bytes)).collect::<Result<_>>()?;
    let children = match data_type {
        DataType::Dictionary(_, values) => vec![data(bytes, values)?],
        other => (children(other).unwrap_or_default().iter())
            .map(|child| data(bytes, child.data_type()))
            .collect::<Result<_>>()?,
    };
    Ok(ArrayData::builder(data_type.clone())
        .len(len)
        .offset(offset)
        .nulls(nulls.map(|bits| NullBuffer::new(BooleanBuffer::new(bits, 0, len))))
        .buffers(buffers)
        .child_data(children)
        .build()?)
}

/// Takes what [`flatten`] wrote off the front of `bytes`.
pub fn unflatten(bytes: &mut &[u8], data_type: &DataType) -> Result<ArrayRef> {
    data(bytes, data_type).map(make_array)
}

/// The [`own_bytes`] of them all.
pub fn total_bytes(arrays: &[ArrayRef]) -> usize {
    arrays.iter().map(own_bytes).sum()
}

/// The bytes that an array's own rows take, even if it is a slice of a larger one.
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
