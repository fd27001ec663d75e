//! An array as bytes, for a temporary file. Arrow's IPC would cost more than a small array's own copy.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{
    Array, ArrayRef, ArrowPrimitiveType, PrimitiveArray, downcast_primitive,
    downcast_primitive_array, make_array,
};
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow_data::{ArrayData, BufferSpec, layout};
use arrow_schema::DataType;
use arrow_select::dictionary::garbage_collect_any_dictionary;

use crate::narrow::Widths;
use crate::nested::children;
use crate::{Error, Result};

/// In the place of a dictionary's number.
const NOT_SHARED: usize = usize::MAX;

fn put_number(out: &mut Vec<u8>, number: usize) {
    out.extend(number.to_ne_bytes());
}

/// `bytes` are numbers of `width` each. Gives how many bytes fewer they take here.
fn put_buffer(out: &mut Vec<u8>, bytes: &[u8], width: usize) -> usize {
    const HEAD: usize = size_of::<usize>() + 2;
    let head = out.len();
    out.extend([0; HEAD]);
    let Widths { wide, narrow } = Widths::put(bytes, width, out);
    let len = out.len() - head - HEAD;
    out[head..][..HEAD - 2].copy_from_slice(&len.to_ne_bytes());
    out[head..][HEAD - 2..HEAD].copy_from_slice(&[wide, narrow]);
    bytes.len() - len
}

fn put_nulls(out: &mut Vec<u8>, nulls: Option<&NullBuffer>) {
    put_buffer(out, nulls.map(|nulls| nulls.inner().sliced()).as_deref().unwrap_or_default(), 1);
}

/// Which of a dictionary's entries [`flatten`] keeps.
pub enum Entries<'a> {
    /// For rows whose categories have yet to be noted. A dictionary that is longer than its rows is one that
    /// many batches share, so it stays in memory, in this list.
    All(&'a mut Vec<ArrayRef>),
    /// Only those that the rows have.
    Used,
}

/// Appends an array's buffers whole, so it should not be a small slice of a large one. Gives how many
/// bytes more than those it takes once it is back.
pub fn flatten(array: &ArrayRef, entries: &mut Entries, out: &mut Vec<u8>) -> Result<usize> {
    let own = array.as_ref();
    let values = downcast_primitive_array!(own => Some(own.values().inner()), _ => None);
    put_number(out, array.len());
    // A wide table has very many such arrays, whose `ArrayData` would cost more than their values.
    if let Some((values, width)) = values.zip(array.data_type().primitive_width()) {
        put_nulls(out, array.nulls());
        return Ok(put_buffer(out, values, width));
    }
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
    put_nulls(out, data.nulls());
    [data.offset(), data.buffers().len()].into_iter().for_each(|number| put_number(out, number));
    let (layout, mut saved) = (layout(data.data_type()), 0);
    for (number, buffer) in data.buffers().iter().enumerate() {
        saved += match layout.buffers.get(number) {
            Some(BufferSpec::FixedWidth { byte_width, .. }) => put_buffer(out, buffer, *byte_width),
            _ => put_buffer(out, buffer, 1),
        };
    }
    if let Some(values) = array.as_any_dictionary_opt().map(|own| own.values()) {
        if let Entries::All(shared) = entries
            && values.len() > data.len()
        {
            put_number(out, shared.len());
            shared.push(values.clone());
            return Ok(saved);
        }
        put_number(out, NOT_SHARED);
    }
    let child = |child: &ArrayData| flatten(&make_array(child.clone()), entries, out);
    Ok(saved + data.child_data().iter().map(child).sum::<Result<usize>>()?)
}

fn cut_short() -> Error {
    Error::new("a temporary file is cut short")
}

fn number(bytes: &mut &[u8]) -> Result<usize> {
    let (number, rest) = bytes.split_first_chunk().ok_or_else(cut_short)?;
    *bytes = rest;
    Ok(usize::from_ne_bytes(*number))
}

/// `None` if it is empty.
fn buffer(bytes: &mut &[u8]) -> Result<Option<Buffer>> {
    let len = number(bytes)?;
    let Some([wide, narrow, own @ ..]) = bytes.split_off(..len + 2) else {
        return Err(cut_short());
    };
    let widths = Widths { wide: *wide, narrow: *narrow };
    (len > 0).then(|| widths.widened(own).ok_or_else(cut_short)).transpose()
}

fn or_empty(buffer: Option<Buffer>) -> Buffer {
    buffer.unwrap_or_else(|| Buffer::from_vec(Vec::<u128>::new()))
}

fn primitive<T: ArrowPrimitiveType>(
    bytes: &mut &[u8],
    data_type: &DataType,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let array = PrimitiveArray::<T>::try_new(or_empty(buffer(bytes)?).into(), nulls)?;
    Ok(Arc::new(array.with_data_type(data_type.clone())))
}

/// Takes what [`flatten`] wrote off the front of `bytes`, given the dictionaries that it left `shared`.
pub fn unflatten(bytes: &mut &[u8], data_type: &DataType, shared: &[ArrayRef]) -> Result<ArrayRef> {
    let len = number(bytes)?;
    let nulls = buffer(bytes)?.map(|bits| NullBuffer::new(BooleanBuffer::new(bits, 0, len)));
    macro_rules! of_type {
        ($own:ty) => {
            return primitive::<$own>(bytes, data_type, nulls)
        };
    }
    downcast_primitive!(data_type => (of_type), _ => {});
    let (offset, buffers) = (number(bytes)?, number(bytes)?);
    let buffers = (0..buffers).map(|_| buffer(bytes).map(or_empty)).collect::<Result<_>>()?;
    let children = match data_type {
        DataType::Dictionary(_, values) => match number(bytes)? {
            NOT_SHARED => vec![unflatten(bytes, values, shared)?.to_data()],
            own => vec![shared.get(own).ok_or_else(cut_short)?.to_data()],
        },
        other => (children(other).unwrap_or_default().iter())
            .map(|child| Ok(unflatten(bytes, child.data_type(), shared)?.to_data()))
            .collect::<Result<_>>()?,
    };
    let data = ArrayData::builder(data_type.clone()).len(len).offset(offset).nulls(nulls);
    Ok(make_array(data.buffers(buffers).child_data(children).build()?))
}

#[test]
fn slices_with_nulls_come_back_with_their_types_and_bits() {
    use arrow_array::types::Int64Type;
    use arrow_array::{Int64Array, ListArray};
    use arrow_schema::TimeUnit;

    let numbers = (0..100).map(|row| (row % 7 != 3).then_some(row * row - 50));
    let lists = numbers.clone().map(|own| own.map(|_| [own, None]));
    let mut arrays: Vec<ArrayRef> =
        vec![Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(lists))];
    let numbers = Int64Array::from_iter(numbers);
    let types = [
        DataType::Int16,
        DataType::Int32,
        DataType::Float64,
        DataType::Decimal128(20, 3),
        DataType::Decimal256(50, 3),
        DataType::Timestamp(TimeUnit::Second, Some("+01:00".into())),
        DataType::Boolean,
        DataType::Utf8,
        DataType::Utf8View,
        DataType::Dictionary(DataType::Int32.into(), DataType::Int64.into()),
    ];
    arrays.extend(types.iter().map(|to| arrow_cast::cast(&numbers, to).unwrap()));
    for (start, len) in [(0, 100), (13, 60), (4, 1), (9, 0)] {
        let slices: Vec<_> = arrays.iter().map(|array| array.slice(start, len)).collect();
        let mut out = Vec::new();
        slices.iter().for_each(|array| _ = flatten(array, &mut Entries::Used, &mut out).unwrap());
        let mut rest = &out[..];
        for array in &slices {
            assert_eq!(&unflatten(&mut rest, array.data_type(), &[]).unwrap(), array);
        }
        assert!(rest.is_empty());
    }
}
