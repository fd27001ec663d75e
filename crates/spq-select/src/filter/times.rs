//! Dates and times as SQL spells them.

use arrow_cast::parse::{string_to_datetime, string_to_time_nanoseconds};

const DATE_LEN: usize = "2024-05-31".len();

/// Nanoseconds since 1970. Text with no offset is in UTC.
pub(crate) fn instant(text: &str) -> Option<i128> {
    let text = text.trim();
    // Arrow wants seconds, and SQL does not.
    let lacks_seconds = text.get(13..14) == Some(":") && text.get(16..17) != Some(":");
    let whole = match text.split_at_checked(16).filter(|_| lacks_seconds) {
        Some((minutes, zone)) => format!("{minutes}:00{zone}"),
        None => text.to_owned(),
    };
    let time = string_to_datetime(&chrono::Utc, &whole).ok()?;
    Some(i128::from(time.timestamp()) * 1_000_000_000 + i128::from(time.timestamp_subsec_nanos()))
}

/// The start of the day that the text names, whatever time and offset follow it.
pub(crate) fn date(text: &str) -> Option<i128> {
    instant(text).and_then(|_| instant(text.trim().get(..DATE_LEN)?))
}

/// Whether a timestamp is in another zone than UTC. DuckDB drops such an offset for a type with no zone.
pub(crate) fn has_offset(text: &str) -> bool {
    let offset = text.trim().get(DATE_LEN..).and_then(|time| time.split_once(['+', '-']));
    offset.is_some_and(|(_, digits)| digits.contains(|digit| ('1'..='9').contains(&digit)))
}

/// Nanoseconds cut to SQL's usual precision.
pub(crate) fn in_microseconds(nanoseconds: i128) -> i128 {
    nanoseconds - nanoseconds.rem_euclid(1000)
}

/// Nanoseconds since midnight.
pub(crate) fn clock(text: &str) -> Option<i128> {
    string_to_time_nanoseconds(text.trim()).ok().map(i128::from)
}
