//! Whether a column holds dates or times, and of which type.

use std::sync::Arc;

use arrow_array::types::Date32Type;
use arrow_array::{ArrayRef, Date32Array, Int64Array, StringArray};
use arrow_schema::{DataType, TimeUnit};
use chrono::{NaiveTime, Timelike};

use super::two_readings::{Example, TwoReadings, Verdict};
use crate::text::dates::{self, DateFormat, DayMonthOrder, Moment, TimeForm};
use crate::text::numbers::{is_missing, trimmed};
use crate::{ColumnType, Result};

const ORDERS: [DayMonthOrder; 2] = [DayMonthOrder::DayFirst, DayMonthOrder::MonthFirst];
/// Once a piece of a column has this many more other cells than dates, the rest of it is not parsed as dates.
const MOST_EXTRA_OTHERS: u64 = 16;

#[derive(Debug, Clone, Default)]
pub(super) struct DateInference {
    fit: TwoReadings,
    /// The number of cells that are dates or resemble them, and the number of other cells that were parsed.
    pub dates: u64,
    others: u64,
    /// The first cell of each [`TimeForm`].
    forms: [Option<Box<Example>>; 5],
    first_after_midnight: Option<Box<Example>>,
    first_nanoseconds: Option<Box<Example>>,
    /// Whether a year is too far from 1970 to be counted in nanoseconds.
    has_far_year: bool,
    /// Whether the text would sort wrongly against a filter's date. It would if it is not ISO 8601, or if it
    /// has times of day, whose separators and zones vary.
    pub is_out_of_order: bool,
}

/// Why a column is not one of dates: a cell, and what is wrong with it.
pub(super) type Objection<'a> = (&'a Example, &'static str);

impl DateInference {
    #[inline]
    pub(super) fn see(&mut self, cell: &str, start: u64, format: Option<&DateFormat>) {
        if self.others < self.dates + MOST_EXTRA_OTHERS {
            self.look_at(trimmed(cell), start, format);
        }
    }

    fn look_at(&mut self, cell: &str, start: u64, format: Option<&DateFormat>) {
        if cell.is_empty() || is_missing(cell) {
            return;
        }
        let read = |way: usize| dates::read(cell, ORDERS[way], format);
        let readings = match dates::has_order(cell) {
            true => [0, 1].map(|way| self.fit.is_open(way).then(|| read(way)).flatten()),
            false => [read(0); 2],
        };
        self.fit.see(&readings, start, cell);
        let moment = readings[0].or(readings[1]);
        if moment.is_none() && !dates::resembles_date(cell) {
            return self.others += 1;
        }
        self.dates += 1;
        let is_clock = moment.is_some_and(|moment| moment.form == TimeForm::Clock);
        self.is_out_of_order |= !is_clock && (!dates::is_iso(cell) || cell.contains(':'));
        let Some(Moment { time, form }) = moment else { return };
        let note = |first: &mut Option<Box<Example>>| {
            _ = first.get_or_insert_with(|| Example::new(start, cell))
        };
        note(&mut self.forms[form as usize]);
        if time.time() != NaiveTime::MIN {
            note(&mut self.first_after_midnight);
        }
        if !time.nanosecond().is_multiple_of(1000) {
            note(&mut self.first_nanoseconds);
        }
        self.has_far_year |= time.and_utc().timestamp_nanos_opt().is_none();
    }

    /// Adds the cells of later rows.
    pub(super) fn add(&mut self, later: DateInference) {
        self.fit.add(later.fit);
        self.dates += later.dates;
        let firsts = self.forms.iter_mut().zip(later.forms).chain([
            (&mut self.first_after_midnight, later.first_after_midnight),
            (&mut self.first_nanoseconds, later.first_nanoseconds),
        ]);
        firsts.for_each(|(first, later)| *first = first.take().or(later));
        self.has_far_year |= later.has_far_year;
        self.is_out_of_order |= later.is_out_of_order;
    }

    pub(super) fn first(&self, form: TimeForm) -> Option<&Example> {
        self.forms[form as usize].as_deref()
    }

    /// The type that holds all cells, and how to read them.
    pub(super) fn resolve(
        &self,
        declared: Option<ColumnType>,
    ) -> Result<(DataType, DayMonthOrder), Objection<'_>> {
        let order = match self.fit.verdict() {
            Verdict::Way(way) => ORDERS[way],
            Verdict::Doubt(example) => {
                return Err((
                    example,
                    "whose day and month could be either way round; --date-format says which, as %d/%m/%Y does",
                ));
            }
            Verdict::Neither(example) if dates::resembles_date(&example.cell) => {
                return Err((
                    example,
                    "which cannot be read as the others are, or lacks its century; --date-format gives a spelling, such as %d/%m/%y",
                ));
            }
            Verdict::Neither(example) => return Err((example, "which is not a date or time")),
        };
        let (clock, zoned) = (
            self.first(TimeForm::Clock),
            self.first(TimeForm::Utc).or(self.first(TimeForm::Offset)),
        );
        let local = self.first(TimeForm::Local).or(self.first(TimeForm::Date));
        let column_type =
            declared.unwrap_or(match (self.first(TimeForm::Local).or(zoned), local) {
                (Some(_), _) => ColumnType::Timestamp,
                (_, Some(_)) => ColumnType::Date,
                _ => ColumnType::Time,
            });
        let objections = match column_type {
            ColumnType::Time => [(local.or(zoned), "which is not a time of day"), (None, "")],
            ColumnType::Date => [
                (clock, "which has no date"),
                (self.first_after_midnight.as_deref().or(zoned), "which is more than a date"),
            ],
            _ => [
                (clock, "which has no date"),
                (zoned.and(local), "which has no time zone, as others have"),
            ],
        };
        let too_fine = self.first_nanoseconds.as_deref().filter(|_| self.has_far_year);
        let mut objections = objections
            .into_iter()
            .chain([(too_fine, "whose nanoseconds do not fit beside far years")]);
        if let Some(objection) = objections.find_map(|(example, cause)| Some((example?, cause))) {
            return Err(objection);
        }
        let unit = if self.first_nanoseconds.is_some() {
            TimeUnit::Nanosecond
        } else {
            TimeUnit::Microsecond
        };
        let data_type = match column_type {
            ColumnType::Date => DataType::Date32,
            ColumnType::Time => DataType::Time64(unit),
            _ => DataType::Timestamp(unit, zoned.map(|_| "UTC".into())),
        };
        Ok((data_type, order))
    }
}

/// Parses cells as dates or times. `data_type` and `order` are what [`DateInference::resolve`] gave for them.
pub(super) fn typed(
    cells: &StringArray,
    data_type: &DataType,
    order: DayMonthOrder,
    format: Option<&DateFormat>,
) -> Result<ArrayRef> {
    let times =
        cells.iter().map(|cell| Some(dates::read(trimmed(cell?), order, format)?.time.and_utc()));
    let ticks: Int64Array = match data_type {
        DataType::Date32 => {
            let days = times.map(|time| Some(Date32Type::from_naive_date(time?.date_naive())));
            return Ok(Arc::new(days.collect::<Date32Array>()));
        }
        DataType::Timestamp(TimeUnit::Nanosecond, _) | DataType::Time64(TimeUnit::Nanosecond) => {
            times.map(|time| time?.timestamp_nanos_opt()).collect()
        }
        _ => times.map(|time| Some(time?.timestamp_micros())).collect(),
    };
    Ok(arrow_cast::cast(&ticks, data_type)?)
}
