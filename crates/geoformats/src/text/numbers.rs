//! Numbers as people write them.

use std::borrow::Cow;

use crate::{Error, Result};

/// The character before a fraction. The other one may group thousands.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum DecimalMark {
    Point,
    Comma,
}

/// Like `str::trim`, but faster for the usual cell, which needs no trimming.
#[inline]
pub(crate) fn trimmed(cell: &str) -> &str {
    let ends = [cell.as_bytes().first(), cell.as_bytes().last()];
    if ends.iter().all(|end| end.is_some_and(u8::is_ascii_graphic)) { cell } else { cell.trim() }
}

/// Whether a cell is one of the words by which R, pandas, spreadsheets and databases mean null.
#[inline]
pub(crate) fn is_missing(cell: &str) -> bool {
    let cell = trimmed(cell);
    cell.len() <= 4
        && ["NA", "n/a", "#N/A", "NULL", "\\N"].iter().any(|word| word.eq_ignore_ascii_case(cell))
}

pub(crate) fn is_spacing(c: char) -> bool {
    matches!(c, ' ' | '\u{a0}' | '\u{2009}' | '\u{202f}' | '\'' | '\u{2019}')
}

/// Whether digits are grouped in threes or, as in India, in twos before the last three.
fn is_grouped(whole: &str, separator: char) -> bool {
    let groups: Vec<_> = whole.split(separator).collect();
    let [first, middle @ .., last] = &groups[..] else { return false };
    let has_size =
        |size: usize| first.len() <= size && middle.iter().all(|group| group.len() == size);
    groups.iter().all(|group| !group.is_empty() && group.bytes().all(|byte| byte.is_ascii_digit()))
        && !first.starts_with('0')
        && last.len() == 3
        && (has_size(3) || separator == ',' && has_size(2))
}

/// Respells a number that has this decimal `mark` with a decimal point and no grouping, or returns `None` if
/// its grouping is wrong. The result may still not be a number.
pub(crate) fn normalised(cell: &str, mark: DecimalMark) -> Option<Cow<'_, str>> {
    let (decimal, thousands) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    let is_separator = |c: char| c == thousands || is_spacing(c);
    let is_plain = |byte: u8| {
        byte.is_ascii_digit() || byte == b'-' || byte == b'.' && mark == DecimalMark::Point
    };
    if cell.bytes().all(is_plain)
        || !cell.contains(|c| c == ',' || c == '\u{2212}' || is_separator(c))
    {
        return Some(cell.into());
    }
    let digits = cell.strip_prefix(['-', '\u{2212}']).unwrap_or(cell);
    let (whole, fraction) = digits
        .split_once(decimal)
        .map_or((digits, None), |(whole, fraction)| (whole, Some(fraction)));
    if whole
        .chars()
        .find(|&c| is_separator(c))
        .is_some_and(|separator| !is_grouped(whole, separator))
    {
        return None;
    }
    let sign = if digits.len() < cell.len() { "-" } else { "" };
    let point = if fraction.is_some() { "." } else { "" };
    Some(
        [sign, &whole.replace(is_separator, ""), point, fraction.unwrap_or_default()]
            .concat()
            .into(),
    )
}

/// The decimal mark that a number leaves no doubt of, because the other one must group its thousands.
fn mark_shown_by(cell: &str) -> Option<DecimalMark> {
    let mut marks = cell.bytes().filter(|byte| matches!(byte, b',' | b'.'));
    let mark = if marks.next()? == b',' { DecimalMark::Point } else { DecimalMark::Comma };
    marks.next().and_then(|_| normalised(cell.trim(), mark)?.parse::<f64>().ok()).map(|_| mark)
}

/// Parses a coordinate, or gives `None` for `NULL`, `NaN` and the like. A lone comma or point marks the
/// fraction, unless other coordinates have `shown` that it groups thousands.
pub(crate) fn coordinate(cell: &str, shown: Option<DecimalMark>) -> Result<Option<f64>> {
    let under = |mark| normalised(cell, mark)?.parse::<f64>().ok();
    match shown
        .and_then(under)
        .or_else(|| cell.parse().ok())
        .or_else(|| under(DecimalMark::Comma).filter(|_| cell.contains(',')))
        .or_else(|| under(DecimalMark::Point))
    {
        Some(value) if value.is_finite() => Ok(Some(value)),
        Some(value) if value.is_nan() => Ok(None),
        _ if is_missing(cell) => Ok(None),
        _ => Err(Error::data(format!("{cell:?} is not a coordinate"))),
    }
}

/// Two numbers with a comma between them, and perhaps parentheses around them. Socrata's portals put the
/// lines of an address above them.
pub(crate) fn pair(cell: &str) -> Option<[f64; 2]> {
    let cell = cell.rsplit_once('\n').map_or(cell, |(_, last_line)| last_line);
    let inside = cell.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).unwrap_or(cell);
    let (first, second) = inside.split_once(',')?;
    let number = |text: &str| text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    Some([number(first)?, number(second)?])
}

/// What the cells of coordinates show of their decimal mark.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct MarkEvidence {
    shown: Option<DecimalMark>,
    /// Whether a cell cannot be read under the point, and under the comma.
    contradicts: [bool; 2],
}

impl MarkEvidence {
    pub(crate) fn see(&mut self, cell: &str) {
        let cell = trimmed(cell);
        // Once a point has marked a fraction, another lone one says nothing new.
        let weight = |byte: u8| usize::from(byte == b'.') + 2 * usize::from(byte == b',');
        if self.contradicts[1] && cell.bytes().map(weight).sum::<usize>() <= 1 {
            return;
        }
        let mut marks = cell.bytes().enumerate().filter(|(_, byte)| matches!(byte, b',' | b'.'));
        match (marks.next(), marks.next()) {
            (Some(_), Some(_)) => self.shown = self.shown.or_else(|| mark_shown_by(cell)),
            (Some((at, mark)), None)
                if cell.len() != at + 4 || cell[..at].trim_start_matches('-').len() > 3 =>
            {
                self.contradicts[usize::from(mark == b'.')] = true;
            }
            _ => {}
        }
    }

    /// Whether a point has marked a fraction, after which plain numbers add no evidence.
    pub(crate) fn knows_the_point(&self) -> bool {
        self.contradicts[1]
    }

    /// Adds the cells of later rows.
    pub(crate) fn add(&mut self, later: MarkEvidence) {
        self.shown = self.shown.or(later.shown);
        self.contradicts = [0, 1].map(|mark| self.contradicts[mark] || later.contradicts[mark]);
    }

    /// The decimal mark that grouped thousands have shown, unless another cell contradicts it. So one mangled
    /// cell among ordinary ones proves nothing.
    pub(crate) fn mark(&self) -> Option<DecimalMark> {
        self.shown.filter(|&mark| !self.contradicts[usize::from(mark == DecimalMark::Comma)])
    }
}
