//! Arrays that hold nothing but their own rows' values.
//!
//! Arrow's filters and slices share their source's buffers and dictionaries, and the `parquet` crate leaves
//! other rows' numbers under nulls. Whoever saves such an array saves all that too.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::ByteViewType;
use arrow_array::{
    Array, ArrayRef, BooleanArray, GenericByteViewArray, GenericListViewArray, OffsetSizeTrait,
    UInt64Array, make_array,
};
use arrow_buffer::MutableBuffer;
use arrow_schema::DataType;
use arrow_select::dictionary::garbage_collect_any_dictionary;
use arrow_select::take::take;

use crate::Result;
use crate::nested::{child_arrays, children, with_child_arrays};

/// How much [`compact`] takes out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Unused {
    /// The parts of shared buffers that only cost space. Dictionaries keep their entries.
    Buffers,
    /// Every value that no row has.
    Values,
}

/// The same rows in the same type, without what is `unused`.
pub fn compact(array: &ArrayRef, unused: Unused) -> Result<ArrayRef> {
    let drops_values = unused == Unused::Values;
    match array.data_type() {
        DataType::Utf8View => Ok(views(array.as_string_view(), unused)),
        DataType::BinaryView => Ok(views(array.as_binary_view(), unused)),
        DataType::ListView(_) => list_views(array.as_list_view::<i32>(), unused),
        DataType::LargeListView(_) => list_views(array.as_list_view::<i64>(), unused),
        DataType::Dictionary(..) if drops_values => {
            let used = garbage_collect_any_dictionary(array.as_any_dictionary())?;
            let used = used.as_any_dictionary();
            Ok(used.with_values(compact(used.values(), unused)?))
        }
        DataType::RunEndEncoded(..) | DataType::Union(..) => {
            let all = UInt64Array::from_iter_values(0..array.len() as u64);
            let data = take(array, &all, None)?.to_data();
            let child = |data| Ok(compact(&make_array(Clone::clone(data)), unused)?.to_data());
            let children = data.child_data().iter().map(child).collect::<Result<_>>()?;
            Ok(make_array(data.into_builder().child_data(children).build()?))
        }
        nested if let Some(fields) = children(nested) => {
            let old = child_arrays(array);
            let new = old.iter().map(|own| compact(own, unused)).collect::<Result<Vec<_>>>()?;
            match old.iter().zip(&new).all(|(old, new)| Arc::ptr_eq(old, new)) {
                true => Ok(array.clone()),
                false => with_child_arrays(array, fields.to_vec(), new),
            }
        }
        _ if drops_values => with_zeros_under_nulls(array),
        _ => Ok(array.clone()),
    }
}

fn views<T: ByteViewType + ?Sized>(array: &GenericByteViewArray<T>, unused: Unused) -> ArrayRef {
    let held: usize = array.data_buffers().iter().map(|buffer| buffer.len()).sum();
    // Rows that share their bytes would grow by a copy.
    if unused == Unused::Buffers && held <= array.total_buffer_bytes_used() {
        return Arc::new(array.clone());
    }
    // `gc` also copies what a null's view points to.
    Arc::new(if array.null_count() > 0 { array.iter().collect() } else { array.gc() })
}

fn list_views<O: OffsetSizeTrait>(
    lists: &GenericListViewArray<O>,
    unused: Unused,
) -> Result<ArrayRef> {
    let (field, offsets, sizes, values, nulls) = lists.clone().into_parts();
    let span = |row: usize| {
        let start = offsets[row].as_usize();
        start..start + if lists.is_valid(row) { sizes[row].as_usize() } else { 0 }
    };
    // Lists may overlap, and each item is kept once.
    let mut rows: Vec<_> = (0..lists.len()).collect();
    rows.sort_by_key(|&row| offsets[row]);
    let (mut items, mut starts, mut end) = (Vec::new(), vec![O::usize_as(0); lists.len()], 0usize);
    for row in rows {
        let own = span(row);
        starts[row] = O::usize_as(items.len() - end.saturating_sub(own.start));
        items.extend(end.max(own.start) as u64..own.end as u64);
        end = end.max(own.end);
    }
    let sizes = (0..lists.len()).map(|row| O::usize_as(span(row).len())).collect();
    let values = compact(&take(&values, &UInt64Array::from(items), None)?, unused)?;
    Ok(Arc::new(GenericListViewArray::try_new(field, starts.into(), sizes, values, nulls)?))
}

fn with_zeros_under_nulls(array: &ArrayRef) -> Result<ArrayRef> {
    let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) else {
        return Ok(array.clone());
    };
    let width = match array.data_type() {
        DataType::Boolean => {
            let values = array.as_boolean().values() & nulls.inner();
            return Ok(Arc::new(BooleanArray::new(values, Some(nulls.clone()))));
        }
        DataType::FixedSizeBinary(width) => *width as usize,
        other if let Some(width) = other.primitive_width() => width,
        _ => return Ok(array.clone()),
    };
    let data = array.to_data();
    let old = &data.buffers()[0][data.offset() * width..];
    let mut new = MutableBuffer::from_len_zeroed(array.len() * width);
    for (start, end) in nulls.valid_slices() {
        new[start * width..end * width].copy_from_slice(&old[start * width..end * width]);
    }
    Ok(make_array(data.into_builder().offset(0).buffers(vec![new.into()]).build()?))
}
