//! A filter's values, as keys of the column that they are compared with.

use arrow_schema::{DataType, Field, TimeUnit};
use spq_columns::{is_uuid, value_type};

use super::domain::{Domain, float_key};
use crate::filter::numbers::{Number, rounded, scaled};
use crate::filter::{Literal, texts, times};

/// The value's key in a column of numbers, times or booleans, or `None` if it is of another kind.
pub(super) fn number(literal: &Literal, column: &Field) -> Option<Number> {
    let data_type = value_type(column.data_type());
    let exactly = |key: Option<i128>| key.map(|key| (key, false));
    match (Domain::of(data_type), literal) {
        (Domain::Exact(scale), Literal::Number(text) | Literal::Text(text)) => {
            // The widest decimals have values beyond the keys, among which such a number has no place.
            let has_place = |(key, _): &Number| {
                !matches!(data_type, DataType::Decimal256(..))
                    || key.unsigned_abs() < i128::MAX as u128
            };
            // As in DuckDB, text is cast to the column's type, so '2.6' equals the integer 3.
            let read = if let Literal::Text(_) = literal { rounded } else { scaled };
            read(text.trim(), scale).filter(has_place)
        }
        // DuckDB rounds the column to single precision, which changes nothing only here.
        (Domain::Exact(0), Literal::Single(value))
            if value.abs() < (1 << f32::MANTISSA_DIGITS) as f32 =>
        {
            scaled(&f64::from(*value).to_string(), 0)
        }
        (Domain::Float, Literal::Single(value)) => exactly(Some(float_key((*value).into()))),
        (Domain::Ticks(_), Literal::Number(text)) => scaled(text, 0),
        (Domain::Float, Literal::Number(text) | Literal::Text(text)) => {
            // As in DuckDB, 0.1 equals the single-precision 0.1, and 1e-1 is a double.
            let is_double = *data_type == DataType::Float64
                || matches!(literal, Literal::Number(_)) && text.contains(['e', 'E']);
            let value = if is_double {
                text.trim().parse().ok()
            } else {
                text.trim().parse::<f32>().ok().map(f64::from)
            };
            exactly(value.map(float_key))
        }
        (Domain::Boolean, Literal::Boolean(truth)) => Some(((*truth).into(), false)),
        (Domain::Boolean, Literal::Number(text)) => scaled(text, 0),
        (Domain::Boolean, Literal::Text(text)) => exactly(texts::boolean(text).map(i128::from)),
        (Domain::Instant, Literal::Instant(key)) | (Domain::Clock, Literal::Clock(key)) => {
            Some((*key, false))
        }
        (Domain::Instant, Literal::Text(text))
            if let DataType::Timestamp(unit, zone) = data_type =>
        {
            let instant =
                times::instant(text).filter(|_| zone.is_some() || !times::has_offset(text))?;
            Some((
                if *unit == TimeUnit::Nanosecond {
                    instant
                } else {
                    times::in_microseconds(instant)
                },
                false,
            ))
        }
        (Domain::Instant, Literal::Text(text)) => exactly(times::date(text)),
        (Domain::Clock, Literal::Text(text)) => exactly(times::clock(text)),
        _ => None,
    }
}

/// The value's key in a column of text or bytes, or `None` if it is of another kind.
pub(super) fn bytes(literal: &Literal, column: &Field) -> Option<Vec<u8>> {
    match literal {
        Literal::Text(text) | Literal::Uuid(text) if is_uuid(column) => {
            let digits = Some(text.replace('-', "")).filter(|digits| digits.len() == 32)?;
            const_hex::decode_to_array::<_, 16>(digits).ok().map(Vec::from)
        }
        Literal::Text(text) if Domain::of(column.data_type()) == Domain::Bytes => {
            texts::bytes(text)
        }
        Literal::Text(text) => Some(text.clone().into()),
        Literal::Bytes(bytes) => Some(bytes.clone()),
        _ => None,
    }
}

/// The type of a column that holds just this value.
pub(super) fn own_type(literal: &Literal) -> DataType {
    match literal {
        Literal::Null => DataType::Null,
        Literal::Boolean(_) => DataType::Boolean,
        Literal::Number(_) | Literal::Single(_) => DataType::Float64,
        Literal::Text(_) => DataType::Utf8,
        Literal::Bytes(_) | Literal::Uuid(_) => DataType::Binary,
        Literal::Instant(_) => DataType::Timestamp(TimeUnit::Nanosecond, None),
        Literal::Clock(_) => DataType::Time64(TimeUnit::Nanosecond),
    }
}

/// For messages.
pub(super) fn spelled(literal: &Literal) -> String {
    match literal {
        Literal::Null => "NULL".to_owned(),
        Literal::Boolean(truth) => truth.to_string().to_uppercase(),
        Literal::Number(text) => text.clone(),
        Literal::Text(text) => format!("'{text}'"),
        Literal::Single(value) => format!("the FLOAT {value}"),
        Literal::Uuid(text) => format!("the UUID '{text}'"),
        Literal::Bytes(_) => "bytes".to_owned(),
        Literal::Instant(_) => "a date or timestamp".to_owned(),
        Literal::Clock(_) => "a time of day".to_owned(),
    }
}
