/// One side of a comparison: a column, or a value.
///
/// Numbers, text, bytes and booleans convert to it, and `None` is null. Text is read as a number, date,
/// time or UUID if that is what it is compared with.
#[derive(Debug, Clone)]
#[must_use]
pub struct Operand {
    pub(crate) term: Term,
    /// The operand's position in the filter's text, in characters.
    pub(crate) position: Option<usize>,
}

#[derive(Debug, Clone)]
pub(crate) enum Term {
    /// A column, and then fields of structs or keys of maps, and then any other steps from that value.
    Column(Vec<String>, Vec<Access>),
    Literal(Literal),
}

#[derive(Debug, Clone)]
#[cfg_attr(not(feature = "sql"), allow(dead_code, reason = "only SQL has them"))]
pub(crate) enum Access {
    /// A struct's field or a map's key.
    Name(String),
    /// A list's item, counted from 1, or from -1 at the end.
    Item(i64),
    Call(Function),
    /// Whether a list has this value.
    Contains(Box<Operand>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Function {
    Lower,
    Upper,
    Year,
    Month,
    Day,
}

impl Function {
    pub(crate) const ALL: [(&str, Function); 5] = [
        ("lower", Function::Lower),
        ("upper", Function::Upper),
        ("year", Function::Year),
        ("month", Function::Month),
        ("day", Function::Day),
    ];

    pub(crate) fn name(self) -> &'static str {
        Function::ALL.iter().find(|(_, function)| *function == self).map_or("", |(name, _)| name)
    }
}

#[derive(Debug, Clone)]
pub(crate) enum Literal {
    Null,
    Boolean(bool),
    /// As SQL spells it, so that no digit is lost.
    Number(String),
    /// From a cast to `FLOAT`.
    #[cfg_attr(not(feature = "sql"), allow(dead_code, reason = "only SQL has casts"))]
    Single(f32),
    /// From a cast to `UUID`.
    #[cfg_attr(not(feature = "sql"), allow(dead_code, reason = "only SQL has casts"))]
    Uuid(String),
    Text(String),
    Bytes(Vec<u8>),
    /// Nanoseconds since 1970.
    Instant(i128),
    /// Nanoseconds since midnight.
    Clock(i128),
}

pub(crate) const NANOSECONDS_A_DAY: i128 = 86_400_000_000_000;

impl Operand {
    pub(crate) fn literal(literal: Literal) -> Operand {
        Operand { term: Term::Literal(literal), position: None }
    }

    /// A top-level column. Case matters only between columns that differ in nothing else.
    pub fn column(name: impl Into<String>) -> Operand {
        Operand::path([name])
    }

    /// A column's name, and then those of fields in its structs or keys in its maps.
    pub fn path(names: impl IntoIterator<Item = impl Into<String>>) -> Operand {
        Operand {
            term: Term::Column(names.into_iter().map(Into::into).collect(), Vec::new()),
            position: None,
        }
    }

    /// `unscaled` over ten to the power of `scale`.
    pub fn decimal(unscaled: i128, scale: i8) -> Operand {
        Operand::literal(Literal::Number(format!("{unscaled}e{}", -i32::from(scale))))
    }

    /// The date that is `days` after 1970-01-01.
    pub fn date(days: i32) -> Operand {
        Operand::timestamp(i128::from(days) * NANOSECONDS_A_DAY)
    }

    /// A time in nanoseconds since 1970 began. For a column that has a zone, it is in UTC.
    pub fn timestamp(nanoseconds: i128) -> Operand {
        Operand::literal(Literal::Instant(nanoseconds))
    }

    /// A time of day, in nanoseconds since midnight.
    pub fn time(nanoseconds: i64) -> Operand {
        Operand::literal(Literal::Clock(nanoseconds.into()))
    }
}

macro_rules! from {
    ($($type:ty),+ => |$value:ident| $literal:expr) => {$(
        impl From<$type> for Operand {
            fn from($value: $type) -> Operand {
                Operand::literal($literal)
            }
        }
    )+};
}

from!(i32, i64, u32, u64 => |number| Literal::Number(number.to_string()));
from!(f64 => |number| Literal::Number(format!("{number:e}")));
from!(f32 => |number| Literal::Number(format!("{:e}", f64::from(number))));
from!(&str, String => |text| Literal::Text(text.to_string()));
from!(&[u8], Vec<u8> => |bytes| Literal::Bytes(bytes.to_vec()));
from!(bool => |truth| Literal::Boolean(truth));

impl<T: Into<Operand>> From<Option<T>> for Operand {
    fn from(value: Option<T>) -> Operand {
        value.map_or(Operand::literal(Literal::Null), Into::into)
    }
}
