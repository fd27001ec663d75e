//! List items and functions, as DuckDB computes them.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::temporal_conversions::date32_to_datetime;
use arrow_array::{
    Array, ArrayRef, BooleanArray, Int64Array, LargeListArray, LargeStringArray, UInt64Array,
};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_schema::{ArrowError, DataType, FieldRef};
use chrono::Datelike;
use spq_columns::value_type;

use super::domain::{Domain, Keys};
use crate::filter::{Function, NANOSECONDS_A_DAY};

type Result<T> = std::result::Result<T, ArrowError>;

/// The field of a list's items, if the type is a list.
pub(super) fn item_field(data_type: &DataType) -> Option<&FieldRef> {
    spq_columns::item(value_type(data_type))
}

pub(super) fn as_lists(array: &ArrayRef) -> Result<LargeListArray> {
    let item = item_field(array.data_type())
        .ok_or_else(|| ArrowError::SchemaError("the values are no lists".to_owned()))?;
    Ok(arrow_cast::cast(array, &DataType::LargeList(item.clone()))?.as_list().clone())
}

/// Each list's item at `position`, which counts from 1, or from -1 at the end. It is null where there is none.
pub(super) fn item(lists: &LargeListArray, position: i64) -> Result<ArrayRef> {
    let index = |(row, &[start, end]): (usize, &[i64; 2])| {
        let index = if position < 0 { end + position } else { start.saturating_add(position - 1) };
        (lists.is_valid(row) && (start..end).contains(&index)).then_some(index as u64)
    };
    let indexes: UInt64Array = lists.offsets().array_windows().enumerate().map(index).collect();
    arrow_select::take::take(lists.values(), &indexes, None)
}

/// Whether each list has an item whose bit is set. With no bits, the wanted value is null, and so is every answer.
pub(super) fn any_item(lists: &LargeListArray, is_wanted: Option<BooleanBuffer>) -> ArrayRef {
    let Some(is_wanted) = is_wanted else { return Arc::new(BooleanArray::new_null(lists.len())) };
    let has_one =
        |&[start, end]: &[i64; 2]| (start..end).any(|item| is_wanted.value(item as usize));
    let nulls: Option<NullBuffer> = lists.nulls().cloned();
    Arc::new(BooleanArray::new(lists.offsets().array_windows().map(has_one).collect(), nulls))
}

/// DuckDB changes case one letter for one, so `ß` does not become `SS`.
fn to_upper(letter: char) -> char {
    let mut upper = letter.to_uppercase();
    let shifted = |by: u32| char::from_u32(letter as u32 + by).unwrap_or(letter);
    match letter {
        _ if upper.len() == 1 => upper.next().unwrap_or(letter),
        'ß' => 'ẞ',
        'ᾀ'..='ᾇ' | 'ᾐ'..='ᾗ' | 'ᾠ'..='ᾧ' => shifted(8),
        'ᾳ' | 'ῃ' | 'ῳ' => shifted(9),
        _ => letter,
    }
}

pub(super) fn lower(text: &str) -> String {
    text.chars().map(|letter| letter.to_lowercase().next().unwrap_or(letter)).collect()
}

impl Function {
    /// The domain that it takes, and the type that it gives.
    pub(super) fn signature(self) -> (Domain, DataType) {
        match self {
            Function::Lower | Function::Upper => (Domain::Text, DataType::LargeUtf8),
            Function::Year | Function::Month | Function::Day => (Domain::Instant, DataType::Int64),
        }
    }

    /// A time with a zone has the date that it is in UTC.
    pub(super) fn apply(self, array: &ArrayRef) -> Result<ArrayRef> {
        let (domain, output) = self.signature();
        if array.data_type().is_null() {
            return Ok(arrow_array::new_null_array(&output, array.len()));
        }
        if domain == Domain::Instant
            && let Keys::Numbers(instants) = domain.keys(array)?
        {
            let part = |(row, nanoseconds): (usize, &i128)| {
                let days = i32::try_from(nanoseconds.div_euclid(NANOSECONDS_A_DAY)).ok();
                let date = date32_to_datetime(days.filter(|_| array.is_valid(row))?)?;
                Some(match self {
                    Function::Year => i64::from(date.year()),
                    Function::Month => date.month().into(),
                    _ => date.day().into(),
                })
            };
            return Ok(Arc::new(instants.iter().enumerate().map(part).collect::<Int64Array>()));
        }
        let change = |text: &str| match self {
            Function::Lower if text.is_ascii() => text.to_ascii_lowercase(),
            Function::Lower => lower(text),
            _ => text.chars().map(to_upper).collect(),
        };
        let texts = arrow_cast::cast(array, &DataType::LargeUtf8)?;
        Ok(Arc::new(
            texts
                .as_string::<i64>()
                .iter()
                .map(|text| text.map(change))
                .collect::<LargeStringArray>(),
        ))
    }
}
