//! One type for a column that several files spell differently.

use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef};

use crate::conform::{most_entries, value_type};
use crate::nested::{children, item, with_children};

/// Marks, in a field's metadata, a column that some rows came without. GeoJSON leaves out its nulls.
pub const SPARSE_KEY: &str = "geojson:sparse";

/// Marks text that holds dates in a spelling that does not sort by time. Filters refuse to order it.
pub const UNORDERED_DATES_KEY: &str = "csv:unordered_dates";

type Otherwise<'a> = &'a mut dyn FnMut(&Field, &Field) -> Option<DataType>;

/// A field, named as `a`, to which both [conform](crate::conform). They may differ by nulls, by added
/// struct fields and in how the same values are laid out. `otherwise` decides any other difference.
pub fn unite(a: &Field, b: &Field, otherwise: Otherwise) -> Option<Field> {
    match (a.data_type(), b.data_type()) {
        (_, DataType::Null) => return Some(a.clone().with_nullable(true)),
        (DataType::Null, _) => return Some(b.clone().with_name(a.name()).with_nullable(true)),
        _ => {}
    }
    let data_type =
        same_values(a.data_type(), b.data_type(), otherwise).or_else(|| otherwise(a, b))?;
    let mut united =
        a.clone().with_data_type(data_type).with_nullable(a.is_nullable() || b.is_nullable());
    united.metadata_mut().retain(|key, value| b.metadata().get(key) == Some(value));
    // What is true of some rows is true of the whole column.
    for key in [SPARSE_KEY, UNORDERED_DATES_KEY] {
        if let Some(value) = a.metadata().get(key).or(b.metadata().get(key)) {
            united.metadata_mut().insert(key, value.clone());
        }
    }
    Some(united.with_dict_is_ordered(
        a.dict_is_ordered() == Some(true) && b.dict_is_ordered() == Some(true),
    ))
}

fn same_values(a: &DataType, b: &DataType, otherwise: Otherwise) -> Option<DataType> {
    let mut both = |a: &FieldRef, b: &FieldRef| unite(a, b, otherwise).map(Arc::new);
    Some(match (a, b) {
        _ if a == b => a.clone(),
        (DataType::Dictionary(a_key, a), DataType::Dictionary(b_key, b)) => {
            let key = if most_entries(b_key) > most_entries(a_key) { b_key } else { a_key };
            DataType::Dictionary(key.clone(), same_values(a, b, otherwise)?.into())
        }
        _ if (value_type(a), value_type(b)) != (a, b) => {
            same_values(value_type(a), value_type(b), otherwise)?
        }
        (DataType::Struct(a), DataType::Struct(b)) => {
            let optional = |field: &FieldRef| Arc::new(field.as_ref().clone().with_nullable(true));
            let known = a.iter().map(|field| {
                b.find(field.name())
                    .map_or_else(|| Some(optional(field)), |(_, other)| both(field, other))
            });
            let added = b.iter().filter(|field| a.find(field.name()).is_none()).map(optional);
            DataType::Struct(known.chain(added.map(Some)).collect::<Option<_>>()?)
        }
        (DataType::Map(a, a_sorted), DataType::Map(b, b_sorted)) => {
            let pairs = children(a.data_type())?.iter().zip(children(b.data_type())?);
            let entries = DataType::Struct(pairs.map(|(a, b)| both(a, b)).collect::<Option<_>>()?);
            DataType::Map(a.as_ref().clone().with_data_type(entries).into(), *a_sorted && *b_sorted)
        }
        _ if let Some((a_item, b_item)) = item(a).zip(item(b)) => {
            let items = vec![both(a_item, b_item)?];
            match (with_children(a, items.clone()), with_children(b, items.clone())) {
                (a, b) if a == b => a,
                _ => DataType::List(items[0].clone()),
            }
        }
        (DataType::Timestamp(a_unit, Some(_)), DataType::Timestamp(b_unit, Some(_)))
            if a_unit == b_unit =>
        {
            a.clone()
        }
        _ if a.is_string() && b.is_string() => DataType::Utf8,
        _ if a.is_binary() && b.is_binary() => DataType::LargeBinary,
        _ => return None,
    })
}
