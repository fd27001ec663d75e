//! Converts a column to another type that holds the same values.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, MapArray, RecordBatch, RecordBatchOptions, new_null_array};
use arrow_schema::{ArrowError, DataType, Field, FieldRef, SchemaRef};
use arrow_select::dictionary::garbage_collect_any_dictionary;

use crate::nested::{child_arrays, children, map_as_list, with_child_arrays};
use crate::units::{self, strict_cast};
use crate::{Error, Result};

/// The first `rows` of a batch. Arrow's own slice makes every array anew, even for all its rows.
pub fn first_rows(batch: RecordBatch, rows: usize) -> RecordBatch {
    if rows == batch.num_rows() { batch } else { batch.slice(0, rows) }
}

/// The type of a column's values, however they are encoded.
pub fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => value_type(values),
        DataType::RunEndEncoded(_, values) => value_type(values.data_type()),
        plain => plain,
    }
}

/// The column as its [`value_type`].
pub fn unpack(array: &ArrayRef) -> Result<ArrayRef> {
    match array.data_type() {
        DataType::Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            unpack(&arrow_select::take::take(dictionary.values(), dictionary.keys(), None)?)
        }
        DataType::RunEndEncoded(_, values) => unpack(&strict_cast(array, values.data_type())?),
        _ => Ok(array.clone()),
    }
}

/// The column as `to`, with nulls for the struct fields that it lacks. Fails rather than round.
pub fn conform(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    conform_with(&Field::new("", DataType::Null, true), array, to, &|_, _, _| None)
}

type Special<'a> = &'a dyn Fn(&Field, &ArrayRef, &DataType) -> Option<Result<ArrayRef>>;

/// As [`conform`], but `special` is asked first, at every depth.
pub fn conform_with(
    field: &Field,
    array: &ArrayRef,
    to: &DataType,
    special: Special,
) -> Result<ArrayRef> {
    let from = array.data_type();
    if from == to {
        return Ok(array.clone());
    } else if let Some(converted) = special(field, array, to) {
        return converted;
    }
    match (from, to) {
        (DataType::Null, _) => Ok(new_null_array(to, array.len())),
        (DataType::Dictionary(..), DataType::Dictionary(key, values)) => rekey(array, key, values),
        _ if value_type(from) != from => conform_with(field, &unpack(array)?, to, special),
        (_, DataType::Dictionary(_, values)) if from != &**values => {
            conform(&conform_with(field, array, values, special)?, to)
        }
        _ => match children(from).zip(children(to)) {
            Some((old, new)) => nested(array, (old, new), to, special),
            None => leaf(array, to),
        },
    }
}

fn nested(
    array: &ArrayRef,
    (old, new): (&[FieldRef], &[FieldRef]),
    to: &DataType,
    special: Special,
) -> Result<ArrayRef> {
    let mut arrays = child_arrays(array);
    if let (DataType::Struct(_), DataType::Struct(_)) = (array.data_type(), to) {
        let child = |(index, field): (usize, &FieldRef)| {
            // The field's own position comes first, since a struct may have a name twice.
            let mut places = [index].into_iter().chain(0..old.len());
            match places.find(|&place| old.get(place).is_some_and(|old| old.name() == field.name()))
            {
                Some(place) => {
                    conform_with(&old[place], &arrays[place], field.data_type(), special)
                }
                None => Ok(new_null_array(field.data_type(), array.len())),
            }
        };
        return with_child_arrays(
            array,
            new.to_vec(),
            new.iter().enumerate().map(child).collect::<Result<_>>()?,
        );
    }
    if let (DataType::Map(..), Some(own), Some(wanted)) =
        (to, children(old[0].data_type()), children(new[0].data_type()))
    {
        // Writers differ on what a map's keys and values are called.
        let renamed = own
            .iter()
            .zip(wanted)
            .map(|(own, wanted)| own.as_ref().clone().with_name(wanted.name()).into());
        arrays[0] = with_child_arrays(&arrays[0], renamed.collect(), child_arrays(&arrays[0]))?;
    }
    let items = conform_with(&old[0], &arrays[0], new[0].data_type(), special)?;
    let rebuilt = with_child_arrays(&map_as_list(array), new.to_vec(), vec![items])?;
    match (rebuilt.as_list_opt(), to) {
        (Some(list), DataType::Map(_, sorted)) => {
            let (entry, offsets, entries, nulls) = list.clone().into_parts();
            let entries = entries.as_struct().clone();
            Ok(Arc::new(MapArray::try_new(entry, offsets, entries, nulls, *sorted)?))
        }
        _ => strict_cast(&rebuilt, to),
    }
}

pub(crate) fn most_entries(key: &DataType) -> usize {
    match key {
        DataType::Int8 => 1 << 7,
        DataType::UInt8 => 1 << 8,
        DataType::Int16 => 1 << 15,
        DataType::UInt16 => 1 << 16,
        _ => 1 << 31,
    }
}

fn rekey(array: &ArrayRef, key: &DataType, values: &DataType) -> Result<ArrayRef> {
    let entries = |array: &ArrayRef| array.as_any_dictionary().values().len();
    let mut array = array.clone();
    if entries(&array) > most_entries(key) {
        array = garbage_collect_any_dictionary(array.as_any_dictionary())?;
    }
    if entries(&array) > most_entries(key) {
        return Err(Error::KeysOutgrown);
    }
    let dictionary = array.as_any_dictionary();
    let array = dictionary.with_values(conform(dictionary.values(), values)?);
    strict_cast(&array, &DataType::Dictionary(key.clone().into(), values.clone().into()))
}

fn leaf(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let from = array.data_type();
    let converted = units::convert(array, to).unwrap_or_else(|| strict_cast(array, to))?;
    if to.is_floating()
        && from.is_integer()
        && arrow_cast::cast(&converted, from)?.as_ref() != array.as_ref()
    {
        return Err(Error::new(
            "another input has fractions here, and this one has an integer that no double equals",
        ));
    }
    Ok(converted)
}

/// A batch that may have rows and no columns.
pub fn batch_of(
    schema: SchemaRef,
    arrays: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch, ArrowError> {
    RecordBatch::try_new_with_options(
        schema,
        arrays,
        &RecordBatchOptions::new().with_row_count(Some(rows)),
    )
}
