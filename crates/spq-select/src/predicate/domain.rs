//! The kinds of value that can be compared, and each as keys that sort alike.

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Decimal256Type, Float64Type, Int64Type, UInt64Type};
use arrow_array::{Array, ArrayRef, LargeBinaryArray};
use arrow_schema::{ArrowError, DataType, TimeUnit};
use spq_columns::value_type;

use crate::filter::NANOSECONDS_A_DAY;

/// Columns of one domain have the same key for the same value, whatever their types.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Domain {
    /// Integers, and decimals of this scale, unscaled.
    Exact(i8),
    /// See [`float_key`].
    Float,
    Boolean,
    /// Nanoseconds since 1970.
    Instant,
    /// Nanoseconds since midnight.
    Clock,
    /// A duration, as a number of its units.
    Ticks(TimeUnit),
    Text,
    Bytes,
    /// Nothing but nulls.
    Null,
    /// Only `IS NULL` applies.
    Opaque,
}

pub(crate) enum Keys {
    Numbers(Vec<i128>),
    Bytes(LargeBinaryArray),
}

/// Sorts as SQL does: the zeros are one, and every NaN is one that lies above infinity.
#[inline]
pub(crate) fn float_key(value: f64) -> i128 {
    let magnitude = i128::from(value.abs().to_bits());
    match value {
        _ if value.is_nan() => i64::MAX.into(),
        _ if value < 0.0 => -magnitude,
        _ => magnitude,
    }
}

pub(crate) fn nanoseconds_in(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

impl Domain {
    pub(crate) fn of(data_type: &DataType) -> Domain {
        use DataType::{Decimal32, Decimal64, Decimal128, Decimal256};
        match value_type(data_type) {
            own if own.is_integer() => Domain::Exact(0),
            Decimal32(_, scale)
            | Decimal64(_, scale)
            | Decimal128(_, scale)
            | Decimal256(_, scale) => Domain::Exact(*scale),
            own if own.is_floating() => Domain::Float,
            DataType::Boolean => Domain::Boolean,
            DataType::Date32 | DataType::Date64 | DataType::Timestamp(..) => Domain::Instant,
            DataType::Time32(_) | DataType::Time64(_) => Domain::Clock,
            DataType::Duration(unit) => Domain::Ticks(*unit),
            own if own.is_string() => Domain::Text,
            own if own.is_binary() || matches!(own, DataType::FixedSizeBinary(_)) => Domain::Bytes,
            DataType::Null => Domain::Null,
            _ => Domain::Opaque,
        }
    }

    /// The domain in which values of both can be compared.
    pub(crate) fn shared_with(self, other: Domain) -> Option<Domain> {
        match (self, other) {
            (Domain::Opaque, _) => None,
            (Domain::Exact(a), Domain::Exact(b)) => Some(Domain::Exact(a.max(b))),
            (Domain::Exact(_), Domain::Float) | (Domain::Float, Domain::Exact(_)) => {
                Some(Domain::Float)
            }
            (a, b) => (a == b).then_some(a),
        }
    }

    /// For messages.
    pub(crate) fn holds(self) -> &'static str {
        match self {
            Domain::Exact(_) | Domain::Float => "numbers",
            Domain::Boolean => "booleans",
            Domain::Instant => "dates or timestamps",
            Domain::Clock => "times of day",
            Domain::Ticks(_) => "durations",
            Domain::Text => "text",
            Domain::Bytes => "bytes",
            Domain::Null | Domain::Opaque => "values that only IS NULL can test",
        }
    }

    /// The keys of a plain array of this domain, or of one that it [shares](Self::shared_with). A null has any key.
    pub(crate) fn keys(self, array: &ArrayRef) -> Result<Keys, ArrowError> {
        let cast = |to: &DataType| arrow_cast::cast(array, to);
        let times = |factor: i128| {
            let values = cast(&DataType::Int64)?;
            let values = values.as_primitive::<Int64Type>().values().iter();
            Ok::<Vec<_>, ArrowError>(values.map(|&value| i128::from(value) * factor).collect())
        };
        let mut keys = match (self, array.data_type()) {
            (Domain::Text | Domain::Bytes, _) => {
                return Ok(Keys::Bytes(cast(&DataType::LargeBinary)?.as_binary().clone()));
            }
            (Domain::Float, _) => {
                let values = cast(&DataType::Float64)?;
                values
                    .as_primitive::<Float64Type>()
                    .values()
                    .iter()
                    .copied()
                    .map(float_key)
                    .collect()
            }
            (_, DataType::UInt64) => array
                .as_primitive::<UInt64Type>()
                .values()
                .iter()
                .map(|&value| value.into())
                .collect(),
            (_, DataType::Decimal256(..)) => {
                let clamped = |value: &arrow_buffer::i256| {
                    value.to_i128().unwrap_or(if value.is_negative() {
                        i128::MIN
                    } else {
                        i128::MAX
                    })
                };
                array.as_primitive::<Decimal256Type>().values().iter().map(clamped).collect()
            }
            (
                _,
                DataType::Decimal32(_, scale)
                | DataType::Decimal64(_, scale)
                | DataType::Decimal128(_, scale),
            ) => cast(&DataType::Decimal128(38, *scale))?
                .as_primitive::<Decimal128Type>()
                .values()
                .to_vec(),
            (_, DataType::Date32) => times(NANOSECONDS_A_DAY)?,
            (_, DataType::Date64) => times(nanoseconds_in(TimeUnit::Millisecond))?,
            (_, DataType::Timestamp(unit, _) | DataType::Time32(unit) | DataType::Time64(unit)) => {
                times(nanoseconds_in(*unit))?
            }
            _ => times(1)?,
        };
        if let (Domain::Exact(wanted), Domain::Exact(own)) = (self, Domain::of(array.data_type()))
            && wanted > own
        {
            let factor = 10i128.saturating_pow(wanted.abs_diff(own).into());
            keys.iter_mut().for_each(|key| *key = key.saturating_mul(factor));
        }
        Ok(Keys::Numbers(keys))
    }
}
