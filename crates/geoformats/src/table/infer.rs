//! One type for all of a column's values, which loses none of them.

use arrow_array::types::Date32Type;
use arrow_cast::parse::{Parser, string_to_timestamp_nanos};
use arrow_schema::{DataType, TimeUnit};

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
        if text.parse().is_ok_and(f64::is_finite) { Seen::FLOAT } else { Seen::TEXT }
    }

    /// Text that is declared to be an ISO date or time. Offsets other than UTC's, and digits beyond the
    /// microsecond, would be lost in a timestamp, so they make it text.
    pub(crate) fn time(text: &str) -> Seen {
        let clock = text.get(10..).unwrap_or_default();
        let is_utc = ["Z", "+00:00", "+00"].iter().any(|zone| clock.ends_with(zone));
        match string_to_timestamp_nanos(text) {
            _ if text.len() == 10 && Date32Type::parse(text).is_some() => Seen::DATE,
            Ok(nanos) if nanos % 1000 == 0 && is_utc => Seen::UTC_TIME,
            Ok(nanos)
                if nanos % 1000 == 0
                    && clock[1..].bytes().all(|b| b.is_ascii_digit() || b":.".contains(&b)) =>
            {
                Seen::LOCAL_TIME
            }
            _ => Seen::TEXT,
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
        self.data_type() == DataType::Utf8 && !self.only(Seen::TEXT) && !self.only(Seen::NESTED)
    }

    pub(crate) fn data_type(self) -> DataType {
        let integers = Seen::INT | Seen::PRECISE;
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
