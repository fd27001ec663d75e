//! One type for all of a column's values, which loses none of them.

use arrow_schema::{DataType, TimeUnit};
use chrono::Timelike;

use crate::Place;
use crate::report::Warnings;
use crate::text::dates::{self, Form};
use crate::text::numbers::is_missing;

/// The kinds of value that a column has had.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Seen(u16);

impl Seen {
    pub(crate) const BOOL: Seen = Seen(1);
    pub(crate) const INT: Seen = Seen(1 << 1);
    const NEGATIVE: Seen = Seen(1 << 2);
    const ABOVE_I64: Seen = Seen(1 << 3);
    /// An integer that no double equals.
    const PRECISE: Seen = Seen(1 << 4);
    pub(crate) const FLOAT: Seen = Seen(1 << 5);
    pub(crate) const TEXT: Seen = Seen(1 << 6);
    pub(crate) const NESTED: Seen = Seen(1 << 7);
    pub(crate) const BYTES: Seen = Seen(1 << 8);
    pub(crate) const DATE: Seen = Seen(1 << 9);
    const LOCAL_TIME: Seen = Seen(1 << 10);
    const UTC_TIME: Seen = Seen(1 << 11);
    /// `NA` and the like, which are null among values that are not text.
    pub(crate) const MISSING: Seen = Seen(1 << 12);
    const TYPED: Seen =
        Seen(Seen::INT.0 | Seen::FLOAT.0 | Seen::DATE.0 | Seen::LOCAL_TIME.0 | Seen::UTC_TIME.0);

    pub(crate) fn text(text: &str) -> Seen {
        if is_missing(text) { Seen::MISSING } else { Seen::TEXT }
    }

    pub(crate) fn integer(value: i128) -> Seen {
        let flag = |set: bool, seen: Seen| if set { seen } else { Seen::default() };
        if value < i64::MIN.into() || value > u64::MAX.into() {
            return Seen::TEXT;
        }
        Seen::INT
            | flag(value < 0, Seen::NEGATIVE)
            | flag(value > i64::MAX.into(), Seen::ABOVE_I64)
            | flag(value.abs() > 1 << 53 && value as f64 as i128 != value, Seen::PRECISE)
    }

    /// Text that may be a number, with a decimal point.
    pub(crate) fn number(text: &str) -> Seen {
        if text.bytes().all(|byte| byte.is_ascii_digit() || matches!(byte, b'-' | b'+')) {
            return text.parse().map_or(Seen::TEXT, Seen::integer);
        }
        if text.parse().is_ok_and(f64::is_finite) { Seen::FLOAT } else { Seen::text(text) }
    }

    /// Text that is declared to be an ISO date or time. Offsets other than UTC's, and digits beyond the
    /// microsecond, would be lost in a timestamp, so they make it text.
    pub(crate) fn time(text: &str) -> Seen {
        let moment = dates::iso(text).filter(|moment| moment.time.nanosecond() % 1000 == 0);
        match moment.map(|moment| moment.form) {
            Some(Form::Date) => Seen::DATE,
            Some(Form::Utc) => Seen::UTC_TIME,
            Some(Form::Local) => Seen::LOCAL_TIME,
            _ => Seen::text(text),
        }
    }

    pub(crate) fn has(self, any: Seen) -> bool {
        self.0 & any.0 != 0
    }

    fn only(self, allowed: Seen) -> bool {
        self.0 & !allowed.0 == 0
    }

    /// Whether values other than text have to be stored as text.
    pub(crate) fn is_mixed(self) -> bool {
        self.data_type() == DataType::Utf8
            && !self.only(Seen::TEXT | Seen::MISSING)
            && !self.only(Seen::NESTED)
    }

    pub(crate) fn data_type(self) -> DataType {
        let integers = Seen::INT | Seen::PRECISE;
        if self.has(Seen::MISSING) {
            return Seen(self.0 & !Seen::MISSING.0).data_type();
        }
        match self {
            Seen(0) => DataType::Utf8,
            Seen::BOOL => DataType::Boolean,
            Seen::DATE => DataType::Date32,
            Seen::LOCAL_TIME => DataType::Timestamp(TimeUnit::Microsecond, None),
            Seen::UTC_TIME => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
            _ if self.has(Seen::BYTES) => DataType::Binary,
            _ if self.only(integers | Seen::NEGATIVE) => DataType::Int64,
            _ if self.only(integers | Seen::ABOVE_I64) => DataType::UInt64,
            _ if self.has(Seen::FLOAT)
                && self.only(Seen::INT | Seen::NEGATIVE | Seen::ABOVE_I64 | Seen::FLOAT) =>
            {
                DataType::Float64
            }
            _ => DataType::Utf8,
        }
    }
}

impl std::ops::BitOr for Seen {
    type Output = Seen;

    fn bitor(self, other: Seen) -> Seen {
        Seen(self.0 | other.0)
    }
}

impl std::ops::BitOrAssign for Seen {
    fn bitor_assign(&mut self, other: Seen) {
        self.0 |= other.0;
    }
}

/// A column's kinds of value, with the first cell of each.
#[derive(Debug, Clone, Default)]
pub(crate) struct Survey {
    pub seen: Seen,
    /// Each with the position that was given for it.
    firsts: Vec<(Seen, u64, String)>,
}

impl Survey {
    /// For a column whose type is declared.
    pub(crate) fn declared(seen: Seen) -> Survey {
        Survey { seen, firsts: Vec::new() }
    }

    #[inline]
    pub(crate) fn see(&mut self, kind: Seen, position: u64, cell: impl FnOnce() -> String) {
        if !kind.only(self.seen) {
            self.seen |= kind;
            self.firsts.push((kind, position, cell().chars().take(40).collect()));
        }
    }

    /// Adds the cells of later rows.
    pub(crate) fn add(&mut self, later: &Survey) {
        for (kind, position, cell) in &later.firsts {
            self.see(*kind, *position, || cell.clone());
        }
    }

    /// The same cells, `rows` further on.
    pub(crate) fn moved(mut self, rows: u64) -> Survey {
        self.firsts.iter_mut().for_each(|(_, position, _)| *position += rows);
        self
    }

    /// Whether it has numbers or dates, and cannot have their type.
    pub(crate) fn has_lost_its_type(&self) -> bool {
        self.seen.has(Seen::TYPED)
            && matches!(self.seen.data_type(), DataType::Utf8 | DataType::Binary)
    }

    /// Says that the column is text, and which cell made it so. `place` turns a position into a place.
    pub(crate) fn warn_of_text(
        &self,
        name: &str,
        place: impl FnOnce(u64) -> Place,
        warnings: &Warnings,
    ) {
        let mut cells = self.firsts.iter().filter(|(kind, ..)| *kind != Seen::MISSING);
        // Among numbers alone, it is the last new kind that no type could take in.
        let stray = cells
            .clone()
            .find(|(kind, ..)| !kind.has(Seen::TYPED))
            .filter(|_| self.seen.has(Seen::TYPED));
        if let Some((_, position, cell)) = stray.or_else(|| cells.next_back()) {
            let kept = if self.seen.has(Seen::BYTES) { "bytes" } else { "text" };
            warnings.add(format!(
                "`{name}` has values that no one type holds, so it is {kept}: {} has {cell:?}",
                place(*position)
            ));
        }
    }
}
