//! What a cell's text means.

use std::borrow::Cow;

use arrow_schema::DataType;
use geoschema::Columns;

use crate::geometry::wkt;
use crate::table::infer::Seen;
use crate::{Error, Result};

/// How the fractions in a column are marked.
#[derive(Debug, Clone, Copy, Default)]
struct Marks {
    used: bool,
    /// In a number where it cannot be a thousands separator, as it can in `1,234`.
    certain: bool,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct ColumnSurvey {
    seen: Seen,
    point: Marks,
    comma: Marks,
    /// `NaN` and `inf` are numbers only among numbers.
    non_finite: bool,
}

/// Which decimal marks a whole file has shown beyond doubt.
#[derive(Debug, Clone, Copy)]
pub(super) struct Convention {
    point: bool,
    comma: bool,
}

impl Convention {
    pub(super) fn of(columns: &[ColumnSurvey], delimiter: u8) -> Convention {
        let numeric = || columns.iter().filter(|column| !column.seen.has(Seen::TEXT));
        // Where commas part the cells, one inside a cell is more likely a list's.
        Convention {
            point: numeric().any(|c| c.point.certain),
            comma: delimiter != b',' && numeric().any(|c| c.comma.certain),
        }
    }
}

impl ColumnSurvey {
    pub(super) fn see(&mut self, cell: &str) {
        let cell = cell.trim();
        if cell.is_empty() || self.seen.has(Seen::TEXT) {
            return;
        }
        let digits = cell.strip_prefix('-').unwrap_or(cell);
        let whole = digits.bytes().take_while(u8::is_ascii_digit).count();
        // Leading zeros and plus signs belong to codes and telephone numbers.
        let is_code = cell.starts_with('+') || whole > 1 && digits.starts_with('0');
        if ["nan", "inf"].iter().any(|word| word.eq_ignore_ascii_case(digits)) {
            self.non_finite = true;
        } else if ["true", "false"].iter().any(|word| word.eq_ignore_ascii_case(cell)) {
            self.seen |= Seen::BOOL;
        } else {
            self.seen |= if is_code { Seen::TEXT } else { Seen::number(&with_point(cell)) };
            let could_be_thousands =
                (1..=3).contains(&whole) && !digits.starts_with('0') && digits.len() == whole + 4;
            for (mark, marks) in [(b'.', &mut self.point), (b',', &mut self.comma)] {
                let used = digits.as_bytes().get(whole) == Some(&mark);
                *marks = Marks {
                    used: marks.used | used,
                    certain: marks.certain | (used && !could_be_thousands),
                };
            }
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.seen == Seen::default() && !self.non_finite
    }

    /// Whether it looks numeric but could be misread, and so stays text.
    pub(super) fn is_ambiguous(&self, file: Convention) -> bool {
        let point_in_doubt = self.point.used && !self.point.certain && file.comma && !file.point;
        let comma_in_doubt = self.comma.used
            && (self.point.used || !file.comma || !self.comma.certain && file.point);
        self.seen.data_type() == DataType::Float64 && (point_in_doubt || comma_in_doubt)
    }

    pub(super) fn data_type(&self, file: Convention) -> DataType {
        match self.non_finite {
            _ if self.is_ambiguous(file) => DataType::Utf8,
            true if self.seen.has(Seen::INT | Seen::FLOAT) => (self.seen | Seen::FLOAT).data_type(),
            true => DataType::Utf8,
            false => self.seen.data_type(),
        }
    }
}

pub(super) fn with_point(number: &str) -> Cow<'_, str> {
    if number.contains(',') { number.replacen(',', ".", 1).into() } else { number.into() }
}

pub(super) fn coordinate(cell: &str) -> Result<f64> {
    let number = with_point(cell);
    let value = number.parse().or_else(|_| number.replace('\u{2212}', "-").parse());
    value
        .ok()
        .filter(|value: &f64| value.is_finite())
        .ok_or_else(|| Error::data(format!("{cell:?} is not a coordinate")))
}

fn hex_digits(cell: &str) -> Option<&str> {
    let digits = cell.strip_prefix("\\x").or(cell.strip_prefix("0x")).unwrap_or(cell);
    (digits.starts_with("00") || digits.starts_with("01")).then_some(digits)
}

fn from_hex(digits: &[u8]) -> Option<Vec<u8>> {
    let digit = |digit: u8| char::from(digit).to_digit(16).map(|value| value as u8);
    digits.chunks(2).map(|pair| Some(digit(pair[0])? << 4 | digit(*pair.get(1)?)?)).collect()
}

/// The SRID of EWKT or EWKB, from its start alone.
pub(super) fn srid(cell: &str) -> Option<u32> {
    match hex_digits(cell) {
        Some(digits) => geoschema::wkb::srid(&from_hex(digits.as_bytes().get(..18)?)?),
        None => cell
            .get(..5)
            .filter(|start| start.eq_ignore_ascii_case("SRID="))
            .and_then(|_| cell[5..].split(';').next()?.parse().ok()),
    }
    .filter(|&srid| srid != 0)
}

/// Appends the WKB of WKT or hexadecimal WKB.
pub(super) fn shape(cell: &str, wkb: &mut Vec<u8>) -> Result<()> {
    let Some(digits) = hex_digits(cell) else { return wkt::read(cell, wkb) };
    let mut columns = Columns::new();
    columns.push_wkb(
        &from_hex(digits.as_bytes())
            .ok_or_else(|| Error::data("the WKB is not whole hexadecimal bytes"))?,
    )?;
    columns.write_wkb(0..1, wkb, |_| ());
    Ok(())
}
