//! Dates and times as SQL spells them.

use arrow_cast::parse::{string_to_datetime, string_to_time_nanoseconds};

use super::operand::NANOSECONDS_A_DAY;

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

/// The start of the day, likewise.
pub(crate) fn date(text: &str) -> Option<i128> {
    instant(text).map(|instant| instant - instant.rem_euclid(NANOSECONDS_A_DAY))
}

/// Nanoseconds since midnight.
pub(crate) fn clock(text: &str) -> Option<i128> {
    string_to_time_nanoseconds(text.trim()).ok().map(i128::from)
}
