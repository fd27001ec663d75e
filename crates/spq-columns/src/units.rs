//! Times in the units that Parquet has. Nothing is rounded: what does not fit is an error.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int64Type, IntervalMonthDayNanoType};
use arrow_array::{
    Array, ArrayRef, FixedSizeBinaryArray, Int64Array, IntervalMonthDayNanoArray, make_array,
};
use arrow_buffer::IntervalMonthDayNano;
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, IntervalUnit, TimeUnit};

use crate::{Error, Result};

/// Parquet's INTERVAL: months, days and milliseconds.
pub(crate) const INTERVAL_BYTES: DataType = DataType::FixedSizeBinary(12);
pub(crate) const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);
const NANOS_PER_MILLI: i64 = 1_000_000;

pub(crate) fn strict_cast(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

/// The type that other readers understand in the place of one that they would take for a bare number.
pub(crate) fn stored_type(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Timestamp(TimeUnit::Second, zone) => {
            DataType::Timestamp(TimeUnit::Millisecond, zone.clone())
        }
        DataType::Time32(TimeUnit::Second) => DataType::Time32(TimeUnit::Millisecond),
        DataType::Date64 => DataType::Date32,
        &INTERVAL => INTERVAL_BYTES,
        other => other.clone(),
    }
}

/// The nanoseconds in one step of a type.
fn step(data_type: &DataType) -> Option<i64> {
    use DataType::{Date32, Date64, Duration, Time32, Time64, Timestamp};
    Some(match data_type {
        Timestamp(unit, _) | Time32(unit) | Time64(unit) | Duration(unit) => match unit {
            TimeUnit::Second => 1_000_000_000,
            TimeUnit::Millisecond => NANOS_PER_MILLI,
            TimeUnit::Microsecond => 1_000,
            TimeUnit::Nanosecond => 1,
        },
        Date32 => 86_400_000_000_000,
        Date64 => NANOS_PER_MILLI,
        _ => return None,
    })
}

fn relabel(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    Ok(make_array(array.to_data().into_builder().data_type(to.clone()).build()?))
}

/// The integers under a type, and the one that DuckDB and PostgreSQL mean as infinity.
fn integers(data_type: &DataType) -> (DataType, i64) {
    match data_type.primitive_width() {
        Some(4) => (DataType::Int32, i32::MAX.into()),
        _ => (DataType::Int64, i64::MAX),
    }
}

fn rescale(array: &dyn Array, to: &DataType, (old, new): (i64, i64)) -> Result<ArrayRef> {
    if old == new {
        return relabel(array, to);
    }
    let ((old_integers, old_infinity), (new_integers, new_infinity)) =
        (integers(array.data_type()), integers(to));
    let convert = |value: i64| {
        if value == old_infinity || value == -old_infinity {
            return Ok(value.signum() * new_infinity);
        }
        let nanos = i128::from(value) * i128::from(old);
        let fault = match nanos / i128::from(new) {
            _ if nanos % i128::from(new) != 0 => "is too fine for",
            steps if steps.abs() > new_infinity.into() => "lies beyond the range of",
            steps => return Ok(steps as i64),
        };
        Err(Error::new(format!(
            "the {} value {value} {fault} {to}, and nothing is rounded",
            array.data_type()
        )))
    };
    let values = strict_cast(&relabel(array, &old_integers)?, &DataType::Int64)?;
    let values: Int64Array = values.as_primitive::<Int64Type>().try_unary(convert)?;
    relabel(&strict_cast(&values, &new_integers)?, to)
}

fn interval_bytes(array: &IntervalMonthDayNanoArray) -> Result<ArrayRef> {
    let mut bytes: Vec<u8> = Vec::with_capacity(12 * array.len());
    for IntervalMonthDayNano { months, days, nanoseconds } in
        array.iter().map(Option::unwrap_or_default)
    {
        let millis = u32::try_from(nanoseconds / NANOS_PER_MILLI)
            .ok()
            .filter(|_| nanoseconds % NANOS_PER_MILLI == 0);
        let millis = millis.ok_or_else(|| Error::new(format!(
            "Parquet's INTERVAL holds whole milliseconds from 0 to 49 days, and not {nanoseconds} nanoseconds"
        )))?;
        bytes.extend(
            [months.to_le_bytes(), days.to_le_bytes(), millis.to_le_bytes()].as_flattened(),
        );
    }
    Ok(Arc::new(FixedSizeBinaryArray::try_new(12, bytes.into(), array.nulls().cloned())?))
}

fn intervals(array: &FixedSizeBinaryArray) -> ArrayRef {
    Arc::new(IntervalMonthDayNanoArray::from_unary(array, |bytes| {
        let word = |index: usize| u32::from_le_bytes(bytes.as_chunks().0[index]);
        IntervalMonthDayNano::new(
            word(0) as i32,
            word(1) as i32,
            i64::from(word(2)) * NANOS_PER_MILLI,
        )
    }))
}

/// Converts times to the unit or zone of `to`. `None` if `to` differs in some other way.
pub(crate) fn convert(array: &dyn Array, to: &DataType) -> Option<Result<ArrayRef>> {
    Some(match (array.data_type(), to) {
        (&INTERVAL, &INTERVAL_BYTES) => {
            interval_bytes(array.as_primitive::<IntervalMonthDayNanoType>())
        }
        (&INTERVAL_BYTES, &INTERVAL) => Ok(intervals(array.as_fixed_size_binary())),
        (from, to) => rescale(array, to, (step(from)?, step(to)?)),
    })
}
