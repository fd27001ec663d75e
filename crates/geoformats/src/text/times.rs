//! Dates, times and durations as ISO 8601 text. Arrow's formatter writes the calendar; this file adds
//! the values of DuckDB and PostgreSQL that it lacks: infinity, `24:00:00` and years beyond 262,142.

use arrow_array::builder::LargeStringBuilder;
use arrow_array::cast::AsArray;
use arrow_array::timezone::Tz;
use arrow_array::types::{Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType};
use arrow_array::{Array, LargeStringArray};
use arrow_cast::cast;
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{DataType, Field, IntervalUnit, TimeUnit};

use crate::{Error, Result};

/// The Gregorian calendar repeats after 400 years, which are this many days.
const CYCLE_DAYS: i64 = 146_097;
/// Arrow formats a date that is within this many cycles of 1970.
const FORMATTED_CYCLES: i64 = 600;

fn per_second(unit: TimeUnit) -> i64 {
    1000i64.pow(unit as u32)
}

/// A number of `unit`s as decimal seconds, without a sign.
fn seconds(value: i64, unit: TimeUnit) -> String {
    let (size, per_second) = (value.unsigned_abs(), per_second(unit) as u64);
    let fraction = format!(".{:09}", size % per_second * (1_000_000_000 / per_second));
    format!("{}{}", size / per_second, fraction.trim_end_matches('0').trim_end_matches('.'))
}

fn duration(value: i64, unit: TimeUnit) -> String {
    match value {
        0 => "P0D".to_owned(),
        _ => format!("{}PT{}S", if value < 0 { "-" } else { "" }, seconds(value, unit)),
    }
}

/// An interval as SQL spells it, since ISO 8601 cannot give each part its own sign.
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

/// `date`, which starts with a year of four digits, `cycles` times 400 years later.
fn with_cycles(date: &str, cycles: i64) -> Result<String> {
    let year: i64 = date[..4].parse().map_err(Error::data)?;
    Ok(format!("{:+}{}", year + 400 * cycles, &date[4..]))
}

/// `array` holds dates, timestamps or times of day, and a day has `ticks_per_day` of its units.
fn calendar_text(field: &Field, array: &dyn Array, ticks_per_day: i64) -> Result<LargeStringArray> {
    let data_type = match array.data_type() {
        DataType::Timestamp(unit, Some(zone)) if zone.parse::<Tz>().is_err() => {
            // A time in an unknown zone is still an instant.
            DataType::Timestamp(*unit, (!zone.is_empty()).then(|| "+00:00".into()))
        }
        other => other.clone(),
    };
    let (integer, infinity) = match data_type.primitive_width() {
        Some(4) => (DataType::Int32, i32::MAX.into()),
        _ => (DataType::Int64, i64::MAX),
    };
    let ticks = cast(&cast(array, &integer)?, &DataType::Int64)?;
    let ticks = ticks.as_primitive::<Int64Type>();

    // A far date is formatted as the same day of a cycle that starts in 1970, and then gets its year back.
    let cycle = ticks_per_day.saturating_mul(CYCLE_DAYS);
    let reach = cycle.saturating_mul(FORMATTED_CYCLES).unsigned_abs();
    let is_far = |value: i64| value.unsigned_abs() > reach && cycle < i64::MAX;
    let near = ticks.unary::<_, Int64Type>(|t| if is_far(t) { t.rem_euclid(cycle) } else { t });
    let near = cast(&cast(&near, &integer)?, &data_type)?;
    let options = FormatOptions::new().with_display_error(false);
    let formatter = ArrayFormatter::try_new(&near, &options)?;

    let is_clock = matches!(data_type, DataType::Time32(_) | DataType::Time64(_));
    let suffix = if is_clock && spq_columns::is_utc_time(field) { "+00:00" } else { "" };
    let (mut texts, mut text) = (LargeStringBuilder::new(), String::new());
    for (row, value) in ticks.iter().enumerate() {
        text.clear();
        match value {
            None => {}
            Some(value) if is_clock && value == ticks_per_day => text.push_str("24:00:00"),
            Some(value) if value == infinity => text.push_str("infinity"),
            Some(value) if value == -infinity => text.push_str("-infinity"),
            Some(value) => {
                formatter.value(row).write(&mut text)?;
                if data_type == DataType::Date64 && value % ticks_per_day == 0 {
                    text.truncate(text.len() - "T00:00:00".len());
                }
                if is_far(value) && !is_clock {
                    text = with_cycles(&text, value.div_euclid(cycle))?;
                }
            }
        }
        text.push_str(suffix);
        texts.append_option(value.map(|_| &text));
    }
    Ok(texts.finish())
}

/// The array as text, or `None` if its type is not a date, time, duration or interval.
pub(super) fn as_text(field: &Field, array: &dyn Array) -> Result<Option<LargeStringArray>> {
    use DataType::{Date32, Date64, Duration, Interval, Time32, Time64, Timestamp};
    let ticks_per_day = |unit: TimeUnit| 86_400 * per_second(unit);
    Ok(Some(match array.data_type() {
        Date32 => calendar_text(field, array, 1)?,
        Date64 => calendar_text(field, array, ticks_per_day(TimeUnit::Millisecond))?,
        Time32(unit) | Time64(unit) | Timestamp(unit, _) => {
            calendar_text(field, array, ticks_per_day(*unit))?
        }
        Duration(unit) => {
            let ticks = cast(array, &DataType::Int64)?;
            ticks.as_primitive::<Int64Type>().iter().map(|t| Some(duration(t?, *unit))).collect()
        }
        Interval(_) => {
            let whole = cast(array, &Interval(IntervalUnit::MonthDayNano))?;
            let whole = whole.as_primitive::<IntervalMonthDayNanoType>();
            whole.iter().map(|value| value.map(interval)).collect()
        }
        _ => return Ok(None),
    }))
}

#[test]
fn values_at_the_ends_of_their_types() {
    use DataType::{Date32, Date64, Int32, Time32, Time64, Timestamp};
    use TimeUnit::{Microsecond, Nanosecond, Second};
    let zoned = |zone: &str| Timestamp(Second, Some(zone.into()));
    // The far dates are DuckDB's documented limits.
    for (data_type, value, expected) in [
        (Date32, 2_147_483_646, "+5881580-07-10"),
        (Date32, -2_147_483_646, "-5877641-06-25"),
        (Date32, -2_147_483_647, "-infinity"),
        (Date64, 86_400_000, "1970-01-02"),
        (Date64, 1500, "1970-01-01T00:00:01.500"),
        (Timestamp(Microsecond, None), i64::MAX - 1, "+294247-01-10T04:00:54.775806"),
        (Timestamp(Nanosecond, None), i64::MIN, "1677-09-21T00:12:43.145224192"),
        (zoned("Asia/Kolkata"), 0, "1970-01-01T05:30:00+05:30"),
        (zoned("Mars/Olympus"), 0, "1970-01-01T00:00:00Z"),
        (zoned(""), 0, "1970-01-01T00:00:00"),
        (Time32(Second), 86_399, "23:59:59"),
        (Time64(Microsecond), 86_400_000_000, "24:00:00"),
    ] {
        let mut array =
            cast(&arrow_array::Int64Array::from(vec![value]), &DataType::Int64).unwrap();
        if data_type.primitive_width() == Some(4) {
            array = cast(&array, &Int32).unwrap();
        }
        let array = cast(&array, &data_type).unwrap();
        let text = as_text(&Field::new("", data_type, true), &array).unwrap().unwrap();
        assert_eq!(text.value(0), expected);
    }
}
