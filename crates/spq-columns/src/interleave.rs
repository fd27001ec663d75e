//! Rows from many arrays of one column. For a dictionary, Arrow's own kernel takes time for every row
//! times every array, so this one goes down to such leaves itself.

use std::collections::HashMap;
use std::sync::Arc;

use ahash::RandomState;
use arrow_array::cast::AsArray;
use arrow_array::types::Int32Type;
use arrow_array::{
    Array, ArrayRef, DictionaryArray, GenericListArray, Int32Array, ListArray, OffsetSizeTrait,
    StructArray,
};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{DataType, FieldRef};

use crate::nested::has_dictionary;
use crate::{Error, Result, conform};

/// A row's array and its position there.
pub type Place = (usize, usize);

/// An entry of more bytes is not compared by value: hashing it for every row would cost more than repeating it.
const LONGEST_COMPARED: usize = 256;

/// The key by which a dictionary's entry is recognised when it comes again.
#[derive(PartialEq, Eq, Hash)]
enum Identity<'a> {
    Bytes(&'a [u8]),
    Address(*const [u8]),
}

fn nulls(arrays: &[&dyn Array], places: &[Place]) -> Option<NullBuffer> {
    let is_valid = |&(array, row): &Place| arrays[array].is_valid(row);
    arrays.iter().any(|array| array.null_count() > 0).then(|| places.iter().map(is_valid).collect())
}

/// Interleaves dictionary arrays, keeping only the entries that the rows use.
fn dictionary(arrays: &[&dyn Array], places: &[Place]) -> Result<ArrayRef> {
    let all: Vec<_> = arrays.iter().map(|array| array.as_dictionary::<Int32Type>()).collect();
    let values: Vec<_> = all.iter().map(|own| own.values().as_ref()).collect();
    // The keys are read before any lookup, so that their cache misses overlap.
    let entries: Vec<_> = places.iter().map(|&(array, row)| all[array].key(row)).collect();
    let (mut known, mut used) = (HashMap::with_hasher(RandomState::new()), Vec::new());
    let key = |(&(array, _), entry): (&Place, Option<usize>)| {
        let entry = entry.filter(|&entry| values[array].is_valid(entry))?;
        let bytes = match values[array].as_string_opt::<i64>() {
            Some(texts) => texts.value(entry).as_bytes(),
            None => values[array].as_binary::<i64>().value(entry),
        };
        let identity = match bytes.len() <= LONGEST_COMPARED {
            true => Identity::Bytes(bytes),
            false => Identity::Address(bytes),
        };
        Some(*known.entry(identity).or_insert_with(|| {
            used.push((array, entry));
            used.len() as i32 - 1
        }))
    };
    let keys: Int32Array = places.iter().zip(entries).map(key).collect();
    Ok(Arc::new(DictionaryArray::try_new(keys, interleave(&values, &used)?)?))
}

fn list<O: OffsetSizeTrait>(
    item: &FieldRef,
    arrays: &[&dyn Array],
    places: &[Place],
) -> Result<ArrayRef> {
    let lists: Vec<_> = arrays.iter().map(|array| array.as_list::<O>()).collect();
    let (mut items, mut offsets) = (Vec::new(), vec![O::usize_as(0)]);
    for &(array, row) in places {
        let own = lists[array].value_offsets();
        items.extend((own[row].as_usize()..own[row + 1].as_usize()).map(|item| (array, item)));
        let end = O::from_usize(items.len());
        offsets.push(end.ok_or_else(|| Error::new("some rows have too many items for one list"))?);
    }
    let values: Vec<_> = lists.iter().map(|list| list.values().as_ref()).collect();
    let (offsets, values) = (OffsetBuffer::new(offsets.into()), interleave(&values, &items)?);
    Ok(Arc::new(GenericListArray::try_new(item.clone(), offsets, values, nulls(arrays, places))?))
}

/// The rows at `places` of some arrays that [`Column::take`](crate::Column::take) gave.
pub fn interleave(arrays: &[&dyn Array], places: &[Place]) -> Result<ArrayRef> {
    match arrays.first().map(|first| first.data_type()).filter(|own| has_dictionary(own)) {
        Some(DataType::Dictionary(..)) => dictionary(arrays, places),
        Some(DataType::Struct(fields)) => {
            let child = |index| {
                let own = arrays.iter().map(|array| array.as_struct().column(index).as_ref());
                interleave(&own.collect::<Vec<_>>(), places)
            };
            let children = (0..fields.len()).map(child).collect::<Result<_>>()?;
            Ok(Arc::new(StructArray::try_new(fields.clone(), children, nulls(arrays, places))?))
        }
        Some(DataType::List(item)) => list::<i32>(item, arrays, places),
        Some(DataType::LargeList(item)) => list::<i64>(item, arrays, places),
        Some(map @ DataType::Map(entries, _)) => {
            let lists: Vec<_> =
                arrays.iter().map(|own| ListArray::from(own.as_map().clone())).collect();
            let lists: Vec<_> = lists.iter().map(|own| own as &dyn Array).collect();
            conform(&list::<i32>(entries, &lists, places)?, map)
        }
        _ => Ok(arrow_select::interleave::interleave(arrays, places)?),
    }
}

#[test]
fn nested_dictionaries_give_the_rows_that_arrow_gives() {
    use arrow_array::{LargeListArray, LargeStringArray, MapArray};
    use arrow_schema::Field;

    let field = |array: &ArrayRef| Arc::new(Field::new("f", array.data_type().clone(), true));
    let shapes = |seed: usize| -> [ArrayRef; 4] {
        let long = "long".repeat(100);
        let mut texts = [Some("a"), None, Some(""), Some(&long), Some("a"), Some("unused")];
        texts[..5].rotate_left(seed);
        let keys = (0..12).map(|row| (row % 7 != seed).then_some((row * 3 % 5) as i32)).collect();
        let texts = Arc::new(LargeStringArray::from_iter(texts));
        let leaf: ArrayRef = Arc::new(DictionaryArray::<Int32Type>::new(keys, texts));
        let present = || Some(NullBuffer::from_iter((0..6).map(|row| row != seed)));
        let lengths = [2, 0, 3, 1, 5, 1];
        let list = LargeListArray::new(
            field(&leaf),
            OffsetBuffer::from_lengths(lengths),
            leaf.clone(),
            present(),
        );
        let list: ArrayRef = Arc::new(list);
        let outer = StructArray::new([field(&list)].into(), vec![list.clone()], present());
        let map =
            MapArray::new_from_strings(["key"; 12].into_iter(), &leaf, &[0, 2, 2, 5, 6, 11, 12]);
        [leaf, list, Arc::new(outer), Arc::new(map.unwrap())].map(|array| array.slice(1, 5))
    };
    let batches = [0, 1, 2].map(shapes);
    let scattered: Vec<_> = (0..40).map(|at| (at * at % 3 + at / 30, at * 7 % 5)).collect();
    for (shape, places) in (0..4).flat_map(|shape| [(shape, &scattered[..]), (shape, &[(0, 0)])]) {
        let arrays = batches.each_ref().map(|batch| batch[shape].as_ref());
        let shown = |array: ArrayRef| {
            let show = |row| arrow_cast::display::array_value_to_string(&array, row).unwrap();
            let outline = (
                array.data_type().clone(),
                array.logical_nulls().map(|all| all.null_count()).unwrap_or(0),
            );
            (outline, (0..array.len()).map(show).collect::<Vec<_>>())
        };
        let arrows = arrow_select::interleave::interleave(&arrays, places).unwrap();
        assert_eq!(shown(interleave(&arrays, places).unwrap()), shown(arrows));
    }
}
