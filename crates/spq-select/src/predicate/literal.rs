//! A filter's values, as keys of the column that they are compared with.

use arrow_schema::{DataType, Field};
use spq_columns::{is_uuid, value_type};

use super::domain::{Domain, float_key};
use crate::filter::{Literal, times};

/// A key, and whether the value lies between it and the next. These sort as the values do, so `2.5` is
/// compared with integers exactly.
pub(crate) type Number = (i128, bool);

/// The number times ten to the power of `scale`.
fn scaled(text: &str, scale: i8) -> Option<Number> {
    let value: f64 = text.parse().ok()?;
    let beyond = if value < 0.0 { (i128::MIN, false) } else { (i128::MAX, true) };
    if !value.is_finite() {
        return Some(beyond);
    }
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let mantissa = mantissa.trim_start_matches(['-', '+']);
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let point = whole.len() as i64 + i64::from(exponent.parse::<i16>().ok()?) + i64::from(scale);
    let mut digits = whole.bytes().chain(fraction.bytes()).map(|digit| i128::from(digit - b'0'));
    let floor = (0..point)
        .try_fold(0i128, |floor, _| floor.checked_mul(10)?.checked_add(digits.next().unwrap_or(0)));
    let is_between = digits.any(|digit| digit != 0);
    Some(match floor {
        None => beyond,
        Some(floor) if text.starts_with('-') => (-floor - i128::from(is_between), is_between),
        Some(floor) => (floor, is_between),
    })
}

/// `None` if the value is not of the column's kind.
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
            scaled(text.trim(), scale).filter(has_place)
        }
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
        (Domain::Boolean, Literal::Text(text)) => {
            exactly(text.to_lowercase().parse::<bool>().ok().map(i128::from))
        }
        (Domain::Instant, Literal::Instant(key)) | (Domain::Clock, Literal::Clock(key)) => {
            Some((*key, false))
        }
        (Domain::Instant, Literal::Text(text)) if let DataType::Timestamp(..) = data_type => {
            exactly(times::instant(text))
        }
        (Domain::Instant, Literal::Text(text)) => exactly(times::date(text)),
        (Domain::Clock, Literal::Text(text)) => exactly(times::clock(text)),
        _ => None,
    }
}

/// Likewise, for text and bytes.
pub(super) fn bytes(literal: &Literal, column: &Field) -> Option<Vec<u8>> {
    match literal {
        Literal::Text(text) if is_uuid(column) => {
            let digits = Some(text.replace('-', "")).filter(|digits| digits.len() == 32)?;
            Some(u128::from_str_radix(&digits, 16).ok()?.to_be_bytes().into())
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
        Literal::Number(_) => DataType::Float64,
        Literal::Text(_) => DataType::Utf8,
        Literal::Bytes(_) => DataType::Binary,
        Literal::Instant(_) => DataType::Timestamp(arrow_schema::TimeUnit::Nanosecond, None),
        Literal::Clock(_) => DataType::Time64(arrow_schema::TimeUnit::Nanosecond),
    }
}

/// For messages.
pub(super) fn spelled(literal: &Literal) -> String {
    match literal {
        Literal::Null => "NULL".to_owned(),
        Literal::Boolean(truth) => truth.to_string().to_uppercase(),
        Literal::Number(text) => text.clone(),
        Literal::Text(text) => format!("'{text}'"),
        Literal::Bytes(_) => "bytes".to_owned(),
        Literal::Instant(_) => "a date or timestamp".to_owned(),
        Literal::Clock(_) => "a time of day".to_owned(),
    }
}

#[test]
fn numbers_keep_their_place_among_integers() {
    assert_eq!(scaled("2.5", 0), Some((2, true)));
    assert_eq!(scaled("-2.5", 0), Some((-3, true)));
    assert_eq!(scaled("-.25e1", 1), Some((-25, false)));
    assert_eq!(scaled("1e-30", 2), Some((0, true)));
    assert_eq!(scaled("9007199254740993", 0), Some((9_007_199_254_740_993, false)));
    assert_eq!(scaled("1e60", 0), Some((i128::MAX, true)));
    assert_eq!(scaled("two", 0), None);
}
