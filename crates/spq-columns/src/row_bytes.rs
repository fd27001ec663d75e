//! What each row of an array takes. A mean would not do: large values may crowd into one region.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, OffsetSizeTrait, StructArray};
use arrow_schema::DataType;

use crate::own_bytes;

/// Where each row's values start in an array, and where the last one's end. `None` if it has one for each.
type Bounds<'a> = Option<&'a [usize]>;

fn add_spans(totals: &mut [usize], bounds: Bounds, before: impl Fn(usize) -> usize) {
    let at = |row: usize| before(bounds.map_or(row, |bounds| bounds[row]));
    totals.iter_mut().enumerate().for_each(|(row, total)| *total += at(row + 1) - at(row));
}

fn add_texts<O: OffsetSizeTrait>(totals: &mut [usize], bounds: Bounds, offsets: &[O]) {
    if bounds.is_some() {
        return add_spans(totals, bounds, |value| offsets[value].as_usize());
    }
    for ((total, start), end) in totals.iter_mut().zip(offsets).zip(&offsets[1..]) {
        *total += (*end - *start).as_usize();
    }
}

fn add_views(totals: &mut [usize], bounds: Bounds, views: &[u128]) {
    const INLINE: usize = 12;
    let outside = |&view: &u128| Some(view as u32 as usize).filter(|&len| len > INLINE);
    for (row, total) in totals.iter_mut().enumerate() {
        let own = bounds.map_or(row..row + 1, |bounds| bounds[row]..bounds[row + 1]);
        *total += views[own].iter().filter_map(outside).sum::<usize>();
    }
}

fn add_items(
    totals: &mut [usize],
    bounds: Bounds,
    items: &dyn Array,
    first_item: impl Fn(usize) -> usize,
) {
    let at = |row: usize| first_item(bounds.map_or(row, |bounds| bounds[row]));
    let bounds: Vec<_> = (0..=totals.len()).map(at).collect();
    add(totals, Some(&bounds), items);
}

fn add_fields(totals: &mut [usize], bounds: Bounds, fields: &StructArray) {
    fields.columns().iter().for_each(|field| add(totals, bounds, field));
}

fn add(totals: &mut [usize], bounds: Bounds, array: &dyn Array) {
    match array.data_type() {
        DataType::Utf8 => add_texts(totals, bounds, array.as_string::<i32>().offsets()),
        DataType::Binary => add_texts(totals, bounds, array.as_binary::<i32>().offsets()),
        DataType::LargeUtf8 => add_texts(totals, bounds, array.as_string::<i64>().offsets()),
        DataType::LargeBinary => add_texts(totals, bounds, array.as_binary::<i64>().offsets()),
        DataType::Utf8View => add_views(totals, bounds, array.as_string_view().views()),
        DataType::BinaryView => add_views(totals, bounds, array.as_binary_view().views()),
        DataType::Struct(_) => add_fields(totals, bounds, array.as_struct()),
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            add_items(totals, bounds, lists.values(), |list| lists.offsets()[list] as usize);
        }
        DataType::LargeList(_) => {
            let lists = array.as_list::<i64>();
            add_items(totals, bounds, lists.values(), |list| lists.offsets()[list] as usize);
        }
        DataType::FixedSizeList(_, len) => {
            let items = array.as_fixed_size_list().values();
            add_items(totals, bounds, items, |list| list * *len as usize);
        }
        DataType::Map(..) => {
            let maps = array.as_map();
            add_items(totals, bounds, maps.entries(), |map| maps.offsets()[map] as usize);
        }
        _ => {}
    }
    if bounds.is_some() {
        let width = item_width(array.data_type());
        add_spans(totals, bounds, |item| item * width);
    }
}

/// What an item of a list takes whatever its value.
fn item_width(item: &DataType) -> usize {
    match item {
        DataType::FixedSizeBinary(width) => *width as usize,
        DataType::Utf8View | DataType::BinaryView => 16,
        DataType::LargeUtf8 | DataType::LargeBinary | DataType::LargeList(_) => 8,
        DataType::Utf8 | DataType::Binary | DataType::List(_) | DataType::Map(..) => 4,
        DataType::Dictionary(keys, _) => item_width(keys),
        DataType::Struct(_) | DataType::FixedSizeList(..) => 0,
        other => other.primitive_width().unwrap_or(1),
    }
}

/// The [`own_bytes`] of some arrays, row by row. What does not depend on a row's values is shared out evenly.
pub fn row_bytes<'a>(rows: usize, arrays: impl IntoIterator<Item = &'a ArrayRef>) -> Vec<usize> {
    let (mut totals, mut all) = (vec![0; rows], 0);
    for array in arrays {
        add(&mut totals, None, array);
        all += own_bytes(array);
    }
    let even = all.saturating_sub(totals.iter().sum()) / rows.max(1);
    totals.iter_mut().for_each(|total| *total += even);
    totals
}

#[test]
fn a_row_takes_what_it_would_alone() {
    use std::sync::Arc;

    use arrow_array::{Int64Array, ListArray, MapArray, StringArray};
    use arrow_buffer::OffsetBuffer;
    use arrow_schema::Field;

    let texts = (0..12).map(|row| "x".repeat(if row % 5 == 2 { 700 * row } else { 20 + row }));
    let texts: ArrayRef = Arc::new(StringArray::from_iter_values(texts));
    let field = |array: &ArrayRef| Arc::new(Field::new("f", array.data_type().clone(), true));
    let list = |items: &ArrayRef, lengths: [usize; 6]| -> ArrayRef {
        let offsets = OffsetBuffer::from_lengths(lengths);
        Arc::new(ListArray::new(field(items), offsets, items.clone(), None))
    };
    let cast = |array: &ArrayRef, to| arrow_cast::cast(array, &to).unwrap();
    let numbers: ArrayRef = Arc::new(Int64Array::from_iter_values(0..900));
    let lists = list(&texts, [2, 0, 3, 1, 5, 1]);
    let map = MapArray::new_from_strings(["key"; 12].into_iter(), &texts, &[0, 2, 2, 5, 6, 11, 12]);
    let arrays: [ArrayRef; 9] = [
        cast(&texts, DataType::Utf8View),
        cast(&texts, DataType::LargeBinary),
        cast(&lists, DataType::LargeList(field(&texts))),
        list(&numbers, [1, 0, 890, 2, 3, 4]),
        list(&lists, [1, 0, 3, 1, 1, 0]),
        Arc::new(StructArray::new([field(&lists)].into(), vec![lists.clone()], None)),
        Arc::new(map.unwrap()),
        numbers,
        texts,
    ];
    for array in arrays.map(|array| array.slice(1, 5)) {
        let alone: Vec<_> = (0..5).map(|row| own_bytes(&array.slice(row, 1))).collect();
        assert_eq!(row_bytes(5, [&array]), alone, "{}", array.data_type());
    }
}
