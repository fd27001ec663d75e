//! Infers the one type that holds all of a column's values without loss.

use arrow_schema::{DataType, TimeUnit};
use chrono::Timelike;

use crate::Place;
use crate::report::Warnings;
use crate::text::dates::{self, TimeForm};
use crate::text::numbers::is_missing;

/// A set of kinds of value, such as integers and text, that a column has had.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct ValueKinds(u16);

impl ValueKinds {
    pub(crate) const BOOL: ValueKinds = ValueKinds(1);
    pub(crate) const INT: ValueKinds = ValueKinds(1 << 1);
    const NEGATIVE: ValueKinds = ValueKinds(1 << 2);
    const ABOVE_I64: ValueKinds = ValueKinds(1 << 3);
    /// An integer that no double equals.
    const PRECISE: ValueKinds = ValueKinds(1 << 4);
    pub(crate) const FLOAT: ValueKinds = ValueKinds(1 << 5);
    pub(crate) const TEXT: ValueKinds = ValueKinds(1 << 6);
    pub(crate) const NESTED: ValueKinds = ValueKinds(1 << 7);
    pub(crate) const BYTES: ValueKinds = ValueKinds(1 << 8);
    pub(crate) const DATE: ValueKinds = ValueKinds(1 << 9);
    const LOCAL_TIME: ValueKinds = ValueKinds(1 << 10);
    const UTC_TIME: ValueKinds = ValueKinds(1 << 11);
    /// `NA` and the like, which are null among values that are not text.
    pub(crate) const MISSING: ValueKinds = ValueKinds(1 << 12);
    const TYPED: ValueKinds = ValueKinds(
        ValueKinds::INT.0
            | ValueKinds::FLOAT.0
            | ValueKinds::DATE.0
            | ValueKinds::LOCAL_TIME.0
            | ValueKinds::UTC_TIME.0,
    );

    pub(crate) fn text(text: &str) -> ValueKinds {
        if is_missing(text) { ValueKinds::MISSING } else { ValueKinds::TEXT }
    }

    pub(crate) fn integer(value: i128) -> ValueKinds {
        let flag = |set: bool, seen: ValueKinds| if set { seen } else { ValueKinds::default() };
        if value < i64::MIN.into() || value > u64::MAX.into() {
            return ValueKinds::TEXT;
        }
        ValueKinds::INT
            | flag(value < 0, ValueKinds::NEGATIVE)
            | flag(value > i64::MAX.into(), ValueKinds::ABOVE_I64)
            | flag(value.abs() > 1 << 53 && value as f64 as i128 != value, ValueKinds::PRECISE)
    }

    /// The kind of text that may be a number. Any fraction follows a point.
    pub(crate) fn number(text: &str) -> ValueKinds {
        if text.bytes().all(|byte| byte.is_ascii_digit() || matches!(byte, b'-' | b'+')) {
            return text.parse().map_or(ValueKinds::TEXT, ValueKinds::integer);
        }
        if text.parse().is_ok_and(f64::is_finite) {
            ValueKinds::FLOAT
        } else {
            ValueKinds::text(text)
        }
    }

    /// The kind of text that is declared to be an ISO date or time. A timestamp would lose an offset other
    /// than UTC's, or digits beyond the microsecond, so a value with those is text.
    pub(crate) fn time(text: &str) -> ValueKinds {
        let moment = dates::iso(text).filter(|moment| moment.time.nanosecond() % 1000 == 0);
        match moment.map(|moment| moment.form) {
            Some(TimeForm::Date) => ValueKinds::DATE,
            Some(TimeForm::Utc) => ValueKinds::UTC_TIME,
            Some(TimeForm::Local) => ValueKinds::LOCAL_TIME,
            _ => ValueKinds::text(text),
        }
    }

    pub(crate) fn has(self, any: ValueKinds) -> bool {
        self.0 & any.0 != 0
    }

    fn only(self, allowed: ValueKinds) -> bool {
        self.0 & !allowed.0 == 0
    }

    /// Whether values other than text have to be stored as text.
    pub(crate) fn is_mixed(self) -> bool {
        self.data_type() == DataType::Utf8
            && !self.only(ValueKinds::TEXT | ValueKinds::MISSING)
            && !self.only(ValueKinds::NESTED)
    }

    pub(crate) fn data_type(self) -> DataType {
        let integers = ValueKinds::INT | ValueKinds::PRECISE;
        if self.has(ValueKinds::MISSING) {
            return ValueKinds(self.0 & !ValueKinds::MISSING.0).data_type();
        }
        match self {
            ValueKinds(0) => DataType::Utf8,
            ValueKinds::BOOL => DataType::Boolean,
            ValueKinds::DATE => DataType::Date32,
            ValueKinds::LOCAL_TIME => DataType::Timestamp(TimeUnit::Microsecond, None),
            ValueKinds::UTC_TIME => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
            _ if self.has(ValueKinds::BYTES) => DataType::Binary,
            _ if self.only(integers | ValueKinds::NEGATIVE) => DataType::Int64,
            _ if self.only(integers | ValueKinds::ABOVE_I64) => DataType::UInt64,
            _ if self.has(ValueKinds::FLOAT)
                && self.only(
                    ValueKinds::INT
                        | ValueKinds::NEGATIVE
                        | ValueKinds::ABOVE_I64
                        | ValueKinds::FLOAT,
                ) =>
            {
                DataType::Float64
            }
            _ => DataType::Utf8,
        }
    }
}

impl std::ops::BitOr for ValueKinds {
    type Output = ValueKinds;

    fn bitor(self, other: ValueKinds) -> ValueKinds {
        ValueKinds(self.0 | other.0)
    }
}

impl std::ops::BitOrAssign for ValueKinds {
    fn bitor_assign(&mut self, other: ValueKinds) {
        self.0 |= other.0;
    }
}

/// The kinds of value that a column has had, with the first cell of each kind for warnings.
#[derive(Debug, Clone, Default)]
pub(crate) struct TypeInference {
    pub seen: ValueKinds,
    /// For each new kind: the kind, the position of its first cell, and the start of that cell.
    firsts: Vec<(ValueKinds, u64, String)>,
}

impl TypeInference {
    /// Starts from the kind that the file declares for the column.
    pub(crate) fn declared(seen: ValueKinds) -> TypeInference {
        TypeInference { seen, firsts: Vec::new() }
    }

    #[inline]
    pub(crate) fn see(&mut self, kind: ValueKinds, position: u64, cell: impl FnOnce() -> String) {
        if !kind.only(self.seen) {
            self.seen |= kind;
            self.firsts.push((kind, position, cell().chars().take(40).collect()));
        }
    }

    /// Adds the cells of later rows.
    pub(crate) fn add(&mut self, later: &TypeInference) {
        for (kind, position, cell) in &later.firsts {
            self.see(*kind, *position, || cell.clone());
        }
    }

    /// Adds `rows` to every position, for a piece whose rows were numbered from its own start.
    pub(crate) fn moved(mut self, rows: u64) -> TypeInference {
        self.firsts.iter_mut().for_each(|(_, position, _)| *position += rows);
        self
    }

    /// Whether the column has numbers or dates, but must be text or bytes because of other values.
    pub(crate) fn has_lost_its_type(&self) -> bool {
        self.seen.has(ValueKinds::TYPED)
            && matches!(self.seen.data_type(), DataType::Utf8 | DataType::Binary)
    }

    /// Says that the column is text, and which cell made it so. `place` turns a position into a place.
    pub(crate) fn warn_of_text(
        &self,
        name: &str,
        place: impl FnOnce(u64) -> Place,
        warnings: &Warnings,
    ) {
        let mut cells = self.firsts.iter().filter(|(kind, ..)| *kind != ValueKinds::MISSING);
        // If all cells are numbers, the last new kind is the one that no numeric type could hold.
        let stray = cells
            .clone()
            .find(|(kind, ..)| !kind.has(ValueKinds::TYPED))
            .filter(|_| self.seen.has(ValueKinds::TYPED));
        if let Some((_, position, cell)) = stray.or_else(|| cells.next_back()) {
            let kept = if self.seen.has(ValueKinds::BYTES) { "bytes" } else { "text" };
            warnings.add(format!(
                "`{name}` has values that no one type holds, so it is {kept}: {} has {cell:?}",
                place(*position)
            ));
        }
    }
}
