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

/// In the place of a dictionary's number.
const NOT_SHARED: usize = usize::MAX;

fn put_number(out: &mut Vec<u8>, number: usize) {
    out.extend(number.to_ne_bytes());
}

fn put_buffer(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, bytes.len());
    out.extend_from_slice(bytes);
}

/// Which of a dictionary's entries [`flatten`] keeps.
pub enum Entries<'a> {
    /// For rows whose categories have yet to be noted. A dictionary that is longer than its rows is one that
    /// many batches share, so it stays in memory, in this list.
    All(&'a mut Vec<ArrayRef>),
    /// Only those that the rows have.
    Used,
}

/// Appends an array's buffers whole, so it should not be a small slice of a large one.
pub fn flatten(array: &ArrayRef, entries: &mut Entries, out: &mut Vec<u8>) -> Result<()> {
    // Views and dictionaries hold on to all that their source had.
    let data = match array.data_type() {
        DataType::Utf8View => Arc::new(array.as_string_view().gc()) as ArrayRef,
        DataType::BinaryView => Arc::new(array.as_binary_view().gc()),
        DataType::Dictionary(..) if matches!(entries, Entries::Used) => {
            garbage_collect_any_dictionary(array.as_any_dictionary())?
        }
        _ => array.clone(),
    }
    .to_data();
    [data.len(), data.offset(), data.buffers().len()].into_iter().for_each(|n| put_number(out, n));
    let nulls = data.nulls().map(|nulls| nulls.inner().sliced());
    put_buffer(out, nulls.as_deref().unwrap_or_default());
    data.buffers().iter().for_each(|buffer| put_buffer(out, buffer));
    if let Some(values) = array.as_any_dictionary_opt().map(|own| own.values()) {
        if let Entries::All(shared) = entries
            && values.len() > data.len()
        {
            put_number(out, shared.len());
            shared.push(values.clone());
            return Ok(());
        }
        put_number(out, NOT_SHARED);
    }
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

fn buffer<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8]> {
    let len = number(bytes)?;
    bytes.split_off(..len).ok_or_else(cut_short)
}

/// A copy, so that it is aligned and holds no more than it needs. Arrow's own alignment is more than any
/// type asks for, and makes small blocks slow to allocate.
fn aligned(bytes: &[u8]) -> Buffer {
    let (words, rest) = bytes.as_chunks();
    let mut last = [0; size_of::<u128>()];
    last[..rest.len()].copy_from_slice(rest);
    let mut all = Vec::with_capacity(bytes.len().div_ceil(last.len()));
    all.extend(words.iter().copied().map(u128::from_ne_bytes));
    all.extend((!rest.is_empty()).then(|| u128::from_ne_bytes(last)));
    Buffer::from_vec(all).slice_with_length(0, bytes.len())
}

fn data(bytes: &mut &[u8], data_type: &DataType, shared: &[ArrayRef]) -> Result<ArrayData> {
    let (len, offset, buffers) = (number(bytes)?, number(bytes)?, number(bytes)?);
    let nulls = Some(buffer(bytes)?).filter(|bits| !bits.is_empty()).map(aligned);
    let buffers = (0..buffers).map(|_| buffer(bytes).map(aligned)).collect::<Result<_>>()?;
    let children = match data_type {
        DataType::Dictionary(_, values) => match number(bytes)? {
            NOT_SHARED => vec![data(bytes, values, shared)?],
            own => vec![shared.get(own).ok_or_else(cut_short)?.to_data()],
        },
        other => (children(other).unwrap_or_default().iter())
            .map(|child| data(bytes, child.data_type(), shared))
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

/// Takes what [`flatten`] wrote off the front of `bytes`, given the dictionaries that it left `shared`.
pub fn unflatten(bytes: &mut &[u8], data_type: &DataType, shared: &[ArrayRef]) -> Result<ArrayRef> {
    data(bytes, data_type, shared).map(make_array)
}
