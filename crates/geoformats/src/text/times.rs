//! Dates, times and durations in ISO 8601, for every value that their types can hold. Arrow's own
//! formatter stops at the year 262,143, and beyond it writes an error's text.

use std::fmt::Write;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::cast::AsArray;
use arrow_array::timezone::Tz;
use arrow_array::types::{Int32Type, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType};
use arrow_array::{Array, LargeStringArray, make_array};
use arrow_schema::{DataType, Field, IntervalUnit, TimeUnit};
use chrono::{DateTime, Datelike, Offset, TimeZone};

use crate::Result;

const DAY: i64 = 86_400;
/// The calendar repeats after 400 years.
const CYCLE_DAYS: i64 = 146_097;

fn put_date(out: &mut impl Write, days: i64) -> std::fmt::Result {
    let date = DateTime::from_timestamp(days.rem_euclid(CYCLE_DAYS) * DAY, 0).unwrap_or_default();
    match i64::from(date.year()) + 400 * days.div_euclid(CYCLE_DAYS) {
        year @ 0..=9999 => write!(out, "{year:04}")?,
        year => write!(out, "{year:+05}")?,
    }
    write!(out, "-{:02}-{:02}", date.month(), date.day())
}

fn put_clock(out: &mut impl Write, seconds: i64, nanos: u32) -> std::fmt::Result {
    write!(out, "{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
    match nanos {
        0 => Ok(()),
        _ if nanos.is_multiple_of(1_000_000) => write!(out, ".{:03}", nanos / 1_000_000),
        _ if nanos.is_multiple_of(1000) => write!(out, ".{:06}", nanos / 1000),
        _ => write!(out, ".{nanos:09}"),
    }
}

fn put_timestamp(
    out: &mut impl Write,
    (seconds, nanos): (i64, u32),
    zone: Option<Tz>,
) -> std::fmt::Result {
    let offset = |zone: Tz| {
        Some(
            zone.offset_from_utc_datetime(&DateTime::from_timestamp(seconds, 0)?.naive_utc())
                .fix()
                .local_minus_utc(),
        )
    };
    // An offset is written in minutes, so a time from before the zones were standard is given in UTC.
    let offset = i64::from(zone.and_then(offset).filter(|offset| offset % 60 == 0).unwrap_or(0));
    put_date(out, (seconds + offset).div_euclid(DAY))?;
    out.write_char('T')?;
    put_clock(out, (seconds + offset).rem_euclid(DAY), nanos)?;
    match (zone, offset / 60) {
        (None, _) => Ok(()),
        (_, 0) => out.write_char('Z'),
        (_, minutes) => write!(
            out,
            "{}{:02}:{:02}",
            if minutes < 0 { '-' } else { '+' },
            minutes.abs() / 60,
            minutes.abs() % 60
        ),
    }
}

fn per_second(unit: TimeUnit) -> i64 {
    1000i64.pow(unit as u32)
}

/// Without a sign.
fn seconds(value: i64, unit: TimeUnit) -> String {
    let (size, per_second) = (value.unsigned_abs(), per_second(unit) as u64);
    let fraction = format!(".{:09}", size % per_second * (1_000_000_000 / per_second));
    format!("{}{}", size / per_second, fraction.trim_end_matches('0').trim_end_matches('.'))
}

/// As SQL spells it, since ISO 8601 has no sign for each part.
fn interval(IntervalMonthDayNano { months, days, nanoseconds }: IntervalMonthDayNano) -> String {
    let seconds = format!(
        "{}{}",
        if nanoseconds < 0 { "-" } else { "" },
        seconds(nanoseconds, TimeUnit::Nanosecond)
    );
    let parts = [(months.to_string(), "month"), (days.to_string(), "day"), (seconds, "second")];
    let spell = |(count, unit): &(String, &str)| {
        format!("{count} {unit}{}", if count == "1" { "" } else { "s" })
    };
    let spelled: Vec<_> = parts.iter().filter(|(count, _)| count != "0").map(spell).collect();
    if spelled.is_empty() { "0 seconds".to_owned() } else { spelled.join(" ") }
}

/// `None` for a type that is none of these.
pub(super) fn as_text(field: &Field, array: &dyn Array) -> Result<Option<LargeStringArray>> {
    use DataType::{Date32, Date64, Duration, Time32, Time64, Timestamp};
    let data_type = array.data_type();
    let relabelled = |to| array.to_data().into_builder().data_type(to).build().map(make_array);
    // The largest value and its negative are how DuckDB and PostgreSQL store infinity.
    let (values, infinity) = match data_type {
        Date32 | Time32(_) => (
            relabelled(DataType::Int32)?.as_primitive::<Int32Type>().unary(i64::from),
            i32::MAX.into(),
        ),
        Date64 | Time64(_) | Timestamp(..) | Duration(_) => {
            (relabelled(DataType::Int64)?.as_primitive::<Int64Type>().clone(), i64::MAX)
        }
        DataType::Interval(_) => {
            let whole = arrow_cast::cast(array, &DataType::Interval(IntervalUnit::MonthDayNano))?;
            let whole = whole.as_primitive::<IntervalMonthDayNanoType>();
            return Ok(Some(whole.iter().map(|value| value.map(interval)).collect()));
        }
        _ => return Ok(None),
    };
    let zone = match data_type {
        // A zone that we do not know still means an instant.
        Timestamp(_, Some(zone)) if !zone.is_empty() => {
            Some(zone.parse().or_else(|_| "+00:00".parse())?)
        }
        _ => None,
    };
    let split = |value: i64, unit: &TimeUnit| {
        let per_second = per_second(*unit);
        (
            value.div_euclid(per_second),
            (value.rem_euclid(per_second) * (1_000_000_000 / per_second)) as u32,
        )
    };
    let (mut out, is_utc) = (LargeStringBuilder::new(), spq_columns::is_utc_time(field));
    for value in &values {
        let Some(value) = value else {
            out.append_null();
            continue;
        };
        // Writing to a builder cannot fail.
        let _ = match data_type {
            Duration(_) if value == 0 => out.write_str("P0D"),
            Duration(unit) => {
                write!(out, "{}PT{}S", if value < 0 { "-" } else { "" }, seconds(value, *unit))
            }
            Time32(unit) | Time64(unit) => {
                let (seconds, nanos) = split(value, unit);
                put_clock(&mut out, seconds, nanos)
                    .and_then(|()| out.write_str(if is_utc { "+00:00" } else { "" }))
            }
            _ if value == infinity => out.write_str("infinity"),
            _ if value == -infinity => out.write_str("-infinity"),
            Timestamp(unit, _) => put_timestamp(&mut out, split(value, unit), zone),
            Date64 if value % (1000 * DAY) != 0 => {
                put_timestamp(&mut out, split(value, &TimeUnit::Millisecond), None)
            }
            Date64 => put_date(&mut out, value / (1000 * DAY)),
            _ => put_date(&mut out, value),
        };
        out.append_value("");
    }
    Ok(Some(out.finish()))
}
