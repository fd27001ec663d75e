//! Text cast to one of DuckDB's types.

use sqlparser::ast::{DataType, ExactNumberInfo, TimezoneInfo};

use super::numbers::rounded;
use super::{Literal, texts, times};

/// The least and the greatest value of an integer type.
fn integer_range(name: &str) -> Option<(i128, i128)> {
    Some(match name {
        "TINYINT" | "INT1" => (i8::MIN.into(), i8::MAX.into()),
        "SMALLINT" | "INT2" | "INT16" | "SHORT" => (i16::MIN.into(), i16::MAX.into()),
        "INTEGER" | "INT" | "INT4" | "INT32" | "SIGNED" => (i32::MIN.into(), i32::MAX.into()),
        "BIGINT" | "INT8" | "INT64" | "LONG" => (i64::MIN.into(), i64::MAX.into()),
        "HUGEINT" | "INT128" => (-i128::MAX, i128::MAX - 1),
        "UTINYINT" | "UINT8" => (0, u8::MAX.into()),
        "USMALLINT" | "UINT16" => (0, u16::MAX.into()),
        "UINTEGER" | "UINT32" => (0, u32::MAX.into()),
        "UBIGINT" | "UINT64" => (0, u64::MAX.into()),
        _ => return None,
    })
}

fn decimal(text: &str, digits: &ExactNumberInfo) -> Option<Literal> {
    let (precision, scale) = match *digits {
        ExactNumberInfo::None => (18, 3),
        ExactNumberInfo::Precision(precision) => (precision, 0),
        ExactNumberInfo::PrecisionAndScale(precision, scale) => (precision, scale),
    };
    let scale = u8::try_from(scale).ok().filter(|&scale| u64::from(scale) <= precision.min(38))?;
    let limit = 10u128.pow(precision.min(38) as u32);
    let unscaled = Some(rounded(text, scale as i8)?.0).filter(|own| own.unsigned_abs() < limit)?;
    // With a point and no exponent, which would make it a double.
    let (sign, scale) = (if unscaled < 0 { "-" } else { "" }, usize::from(scale));
    let digits = format!("{:01$}", unscaled.unsigned_abs(), scale + 1);
    let (whole, fraction) = digits.split_at(digits.len() - scale);
    Some(Literal::Number(format!("{sign}{whole}.{fraction}0")))
}

/// Whether `kind` is a timestamp with no zone.
pub(super) fn lacks_zone(kind: &DataType) -> bool {
    matches!(
        kind,
        DataType::Timestamp(_, TimezoneInfo::None | TimezoneInfo::WithoutTimeZone)
            | DataType::Datetime(_)
    )
}

/// Casts `text` to `kind`, or says why it cannot be.
pub(super) fn cast(text: &str, kind: &DataType) -> Result<Literal, String> {
    let (name, number) = (kind.to_string().to_uppercase(), text.trim());
    let value = match (kind, name.as_str()) {
        (_, name) if let Some((least, most)) = integer_range(name) => rounded(number, 0)
            .filter(|(value, _)| (least..=most).contains(value))
            .map(|(value, _)| Literal::Number(value.to_string())),
        (DataType::Decimal(digits) | DataType::Dec(digits) | DataType::Numeric(digits), _) => {
            decimal(number, digits)
        }
        (_, "FLOAT" | "FLOAT4" | "REAL") => number.parse().ok().map(Literal::Single),
        (_, "DOUBLE" | "FLOAT8" | "DOUBLE PRECISION") => {
            number.parse().ok().map(|value: f64| Literal::Number(format!("{value:e}")))
        }
        (_, "BOOLEAN" | "BOOL") => texts::boolean(text).map(Literal::Boolean),
        (DataType::Varchar(_) | DataType::Char(_), _) | (_, "TEXT" | "STRING") => {
            Some(Literal::Text(text.to_owned()))
        }
        (_, "BLOB" | "BYTEA" | "BINARY" | "VARBINARY") => texts::bytes(text).map(Literal::Bytes),
        (_, "UUID") => Some(Literal::Uuid(text.to_owned())),
        (_, "DATE") => times::date(text).map(Literal::Instant),
        (DataType::Timestamp(None | Some(6), _) | DataType::Datetime(None), _) => {
            times::instant(text).map(times::in_microseconds).map(Literal::Instant)
        }
        (_, "TIMESTAMP_NS" | "TIMESTAMP(9)") => times::instant(text).map(Literal::Instant),
        (_, "TIME" | "TIME WITHOUT TIME ZONE") => {
            times::clock(text).map(times::in_microseconds).map(Literal::Clock)
        }
        _ => return Err(format!("a cast to {name} is not supported")),
    };
    value.ok_or_else(|| format!("'{text}' is not a {name}"))
}
