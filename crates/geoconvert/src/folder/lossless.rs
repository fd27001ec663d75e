//! Casts that lose nothing.

use arrow_array::{Array, ArrayRef, new_null_array};
use arrow_cast::display::array_value_to_string;
use arrow_schema::{DataType, Field};
use spq_columns::{Error, Result, conform_with, value_type};

/// Arrow casts between most types, but only within a kind do the values mean the same.
#[derive(PartialEq)]
enum Kind {
    Number,
    Text,
    Bytes,
    LocalTime,
    Instant,
    Clock,
    Duration,
    Struct,
    List,
    Other,
}

fn kind(data_type: &DataType) -> Kind {
    match data_type {
        _ if data_type.is_numeric() || *data_type == DataType::Boolean => Kind::Number,
        _ if data_type.is_string() => Kind::Text,
        _ if data_type.is_binary() => Kind::Bytes,
        DataType::FixedSizeBinary(_) => Kind::Bytes,
        DataType::Date32 | DataType::Date64 | DataType::Timestamp(_, None) => Kind::LocalTime,
        DataType::Timestamp(..) => Kind::Instant,
        DataType::Time32(_) | DataType::Time64(_) => Kind::Clock,
        DataType::Duration(_) => Kind::Duration,
        DataType::Struct(_) => Kind::Struct,
        _ if data_type.is_nested() => Kind::List,
        _ => Kind::Other,
    }
}

fn misfit(array: &ArrayRef, row: usize, to: &DataType) -> Error {
    const SHOWN_CHARACTERS: usize = 60;
    let value = match array_value_to_string(array, row) {
        Ok(text) if array.data_type().is_string() => format!("{text:?}"),
        Ok(text) => text,
        Err(_) => "a value".to_owned(),
    };
    let value: String = value.chars().take(SHOWN_CHARACTERS).collect();
    Error::Other(format!(
        "the folder has {to} there, which cannot hold {value} ({})",
        array.data_type()
    ))
}

/// `None` leaves the array to [`conform_with`], which goes into nested types and changes only layouts.
fn cast_values(array: &ArrayRef, to: &DataType) -> Option<Result<ArrayRef>> {
    let (from, nulls) = (array.data_type(), array.logical_nulls());
    let Some(first) =
        (0..array.len()).find(|&row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)))
    else {
        return Some(Ok(new_null_array(to, array.len())));
    };
    if value_type(from) != from || value_type(to) != to {
        return None;
    }
    match (kind(from), kind(to)) {
        (Kind::Text, Kind::Text) | (Kind::Struct, Kind::Struct) | (Kind::List, Kind::List) => {
            return None;
        }
        _ if from.is_nested() || to.is_nested() => return Some(Err(misfit(array, first, to))),
        (from, to) if from == to || from == Kind::Text || to == Kind::Text => {}
        _ => return Some(Err(misfit(array, first, to))),
    }
    // Nothing is lost if casting back gives the same values.
    let both_ways =
        arrow_cast::cast(array, to).and_then(|cast| Ok((arrow_cast::cast(&cast, from)?, cast)));
    Some(match both_ways {
        Ok((back, cast)) if back.as_ref() == array.as_ref() => Ok(cast),
        Ok((back, _)) => {
            let differs =
                |&row: &usize| back.slice(row, 1).as_ref() != array.slice(row, 1).as_ref();
            Err(misfit(array, (0..array.len()).find(differs).unwrap_or(first), to))
        }
        Err(_) => Err(misfit(array, first, to)),
    })
}

/// The column in the type `to`, or an error with a value that this type cannot hold.
pub(super) fn cast(field: &Field, array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    conform_with(field, array, to, &|_, array, to| cast_values(array, to))
}
