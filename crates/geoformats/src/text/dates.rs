//! Dates and times as people and programs write them.

use arrow_cast::parse::string_to_datetime;
use chrono::format::{Item, Parsed, StrftimeItems, parse, parse_and_remainder};
use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike, Utc};

use crate::{Error, Result};

const YEAR_FIRST: &[&str] = &["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y %B %d", "%Y-%B-%d"];
const DAY_FIRST: &[&str] = &["%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y"];
const MONTH_FIRST: &[&str] = &["%m/%d/%Y", "%m.%d.%Y", "%m-%d-%Y"];
const DAY_AND_NAME: &[&str] = &["%d %B %Y", "%d-%B-%Y", "%d/%B/%Y"];
const NAME_FIRST: &[&str] = &["%B %d, %Y", "%B %d %Y", "%A, %d %B %Y", "%A, %B %d, %Y"];
const CLOCKS: [&str; 5] = ["%H:%M:%S%.f", "%I:%M:%S%.f %p", "%H:%M", "%I:%M %p", "%I %p"];

/// What the first number of `01/02/2024` is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum DayMonthOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum TimeForm {
    Date,
    /// A date and a time, with no zone.
    Local,
    Utc,
    /// With an offset other than UTC's.
    Offset,
    /// A time of day alone.
    Clock,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Moment {
    /// In UTC if there was a zone. A time of day is on the first day of 1970.
    pub time: NaiveDateTime,
    pub form: TimeForm,
}

/// The format that the user has given with `--date-format`.
#[derive(Debug, Clone)]
pub(crate) struct DateFormat(Vec<Item<'static>>);

impl DateFormat {
    pub(crate) fn new(text: &str) -> Result<DateFormat> {
        let items = StrftimeItems::new(text).parse_to_owned().ok().filter(|_| text.contains('%'));
        items.map(DateFormat).ok_or_else(|| {
            Error::argument(format!("`{text}` is not a date format such as %d/%m/%Y"))
        })
    }

    fn read(&self, cell: &str) -> Option<Moment> {
        // The parser takes `123456` for the 6th of May 1234, so bare digits must be spelled in full.
        let is_in_full = |moment: &Moment| {
            let mut spelled = String::new();
            !cell.bytes().all(|byte| byte.is_ascii_digit())
                || moment.time.format_with_items(self.0.iter()).write_to(&mut spelled).is_ok()
                    && spelled == cell
        };
        spelled_as(cell, self.0.iter()).filter(is_in_full)
    }
}

fn leading_digits(text: &str) -> usize {
    text.bytes().take_while(u8::is_ascii_digit).count()
}

pub(crate) fn is_iso(cell: &str) -> bool {
    matches!(cell.as_bytes(), [b'0'..=b'9', _, _, _, b'-', _, _, b'-', _, b'0'..=b'9', ..])
}

/// Whether the cell starts with a day and a month as numbers, in either order.
pub(crate) fn has_order(cell: &str) -> bool {
    let digits = leading_digits(cell);
    matches!(cell.as_bytes()[digits..], [b'/' | b'.' | b'-', b'0'..=b'9', ..] if (1..=2).contains(&digits))
}

/// Rules out words and numbers at little cost. `1/2/24` is as short as any date.
fn could_be_date(cell: &str) -> bool {
    let digits = || cell.bytes().filter(u8::is_ascii_digit).count();
    (6..64).contains(&cell.len())
        && !cell.starts_with('-')
        && (3..cell.len() - 1).contains(&digits())
}

/// Whether a cell that cannot be read still seems to be a date, as `1/2/24` and `05-Jan-24` do.
pub(crate) fn resembles_date(cell: &str) -> bool {
    let number = |part: &str| part.parse::<u16>().ok();
    let has_three_parts = |mark: char| {
        let mut parts = cell.split(' ').next()?.splitn(3, mark);
        let (first, second, year) = (parts.next()?, parts.next()?, parts.next()?);
        let month = || Some(second.parse::<chrono::Month>().ok()?.number_from_month() as u16);
        let (a, b) = (number(first)?, number(second).or_else(month)?);
        // Versions and codes have dots and dashes too, but seldom pad each part to two digits.
        let is_padded = mark == '/' || first.len() == 2 && second.len() > 1;
        number(year)
            .map(|_| is_padded && a.min(b) <= 12 && a.max(b) <= 31 && [2, 4].contains(&year.len()))
    };
    could_be_date(cell)
        && (is_iso(cell)
            || ['/', '-', '.'].into_iter().any(|mark| has_three_parts(mark) == Some(true)))
}

/// Reads ISO 8601 with Arrow's parser, which is several times as fast as one for a format string.
pub(crate) fn iso(cell: &str) -> Option<Moment> {
    let time = string_to_datetime(&Utc, cell).ok()?.naive_utc();
    let is_clock = |c: char| c.is_ascii_digit() || matches!(c, ':' | '.');
    let form = match cell.get(11..).map(|clock| clock.trim_start_matches(is_clock).trim_start()) {
        None => TimeForm::Date,
        Some("") => TimeForm::Local,
        Some("Z" | "z" | "UTC" | "+00" | "+0000" | "+00:00") => TimeForm::Utc,
        Some(_) => TimeForm::Offset,
    };
    Some(Moment { time, form })
}

/// Adds to `date` the time of day and any zone that `text` holds.
fn with_clock(date: &Parsed, text: &str) -> Option<Parsed> {
    CLOCKS.iter().find_map(|clock| {
        let mut parsed = date.clone();
        match parse_and_remainder(&mut parsed, text, StrftimeItems::new(clock)).ok()?.trim_start() {
            "" => {}
            "UTC" | "GMT" => parsed.set_offset(0).ok()?,
            zone => parse(&mut parsed, zone, StrftimeItems::new("%#z")).ok()?,
        }
        Some(parsed)
    })
}

fn spelled_as<'a>(
    cell: &str,
    items: impl Iterator<Item = impl std::borrow::Borrow<Item<'a>>>,
) -> Option<Moment> {
    let mut parsed = Parsed::new();
    let rest = parse_and_remainder(&mut parsed, cell, items).ok()?;
    if !rest.is_empty() {
        parsed = with_clock(&parsed, rest.trim_start_matches([' ', ',', 'T']))?;
    }
    // Other years belong to codes, or lack their century. 9999 is how databases say "never".
    let is_likely = |date: &NaiveDate| matches!(date.year(), 1000..3000 | 9999);
    let date = parsed.to_naive_date().ok().filter(is_likely)?;
    if parsed.hour_mod_12().is_none() {
        return Some(Moment { time: date.into(), form: TimeForm::Date });
    }
    parsed.set_minute(parsed.minute().unwrap_or(0).into()).ok()?;
    let (form, offset) = match parsed.offset() {
        None => (TimeForm::Local, 0),
        Some(0) => (TimeForm::Utc, 0),
        Some(seconds) => (TimeForm::Offset, seconds),
    };
    let time = date.and_time(parsed.to_naive_time().ok()?) - TimeDelta::seconds(offset.into());
    Some(Moment { time, form })
}

fn usual(cell: &str, order: Option<DayMonthOrder>) -> Option<Moment> {
    let formats = match (leading_digits(cell), order) {
        _ if !could_be_date(cell) => return None,
        (4, _)
            if is_iso(cell)
                && let Some(moment) = iso(cell) =>
        {
            return Some(moment);
        }
        (4, _) => YEAR_FIRST,
        (digits @ (1 | 2), _) if cell.as_bytes()[digits] == b':' => {
            let time = NaiveTime::parse_from_str(cell, CLOCKS[0]).ok()?;
            return Some(Moment {
                time: NaiveDate::default().and_time(time),
                form: TimeForm::Clock,
            });
        }
        (_, Some(DayMonthOrder::DayFirst)) if has_order(cell) => DAY_FIRST,
        (_, Some(DayMonthOrder::MonthFirst)) if has_order(cell) => MONTH_FIRST,
        (1 | 2, _) => DAY_AND_NAME,
        (0, _) => NAME_FIRST,
        _ => return None,
    };
    formats.iter().find_map(|format| spelled_as(cell, StrftimeItems::new(format)))
}

/// Reads a date or time. If `format` is given, `order` is not used, so that no column is read partly one way
/// and partly the other.
pub(crate) fn read(
    cell: &str,
    order: DayMonthOrder,
    format: Option<&DateFormat>,
) -> Option<Moment> {
    let moment = match format {
        Some(format) => format.read(cell).or_else(|| usual(cell, None)),
        None => usual(cell, Some(order)),
    };
    // A timestamp has no room for a leap second.
    moment.filter(|moment| moment.time.nanosecond() < 1_000_000_000)
}
