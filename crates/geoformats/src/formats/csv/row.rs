//! One row below the header, and its geometry.

use std::borrow::Cow;

use super::header::{CsvHeader, is_blank};
use super::records::{CsvRecord, Dialect};
use crate::geometry::cell;
use crate::report::Warnings;
use crate::table::names::GeometrySource;
use crate::table::unmarked::put_point;
use crate::text::decimal::short_cell;
use crate::text::numbers::{DecimalMark, coordinate, is_missing, pair, trimmed};
use crate::{Error, Result};

pub(super) struct CsvRow<'a> {
    pub header: &'a CsvHeader,
    pub cells: &'a [Cow<'a, str>],
}

/// Whether the quotes in `record`, which was read from `text`, seem to be ordinary characters. They do if one
/// is left open, or if they enclose delimiters although each line is a whole row without them.
pub(super) fn has_plain_quotes(header: &CsvHeader, record: &CsvRecord, text: &str) -> bool {
    let unquoted = Dialect { quote: None, ..header.dialect };
    let is_row = |line: &str| {
        let (mut record, mut wkb) = (CsvRecord::default(), Vec::new());
        record.read(line, 0, unquoted);
        let row = CsvRow { header, cells: &record.cells };
        record.cells.len() == header.names.len()
            || row.geometry(None, &mut wkb, &Warnings::default()).is_ok()
                && !wkb.is_empty()
                && record.cells.len() < header.names.len()
    };
    let hides_delimiter = |cell: &Cow<str>| cell.as_bytes().contains(&unquoted.delimiter);
    record.has_stray_quote
        || record.cells.iter().any(hides_delimiter)
            && text.split(['\r', '\n']).filter(|line| !line.is_empty()).all(is_row)
}

impl CsvRow<'_> {
    pub(super) fn is_blank(&self) -> bool {
        is_blank(self.cells.iter().map(|cell| &**cell))
    }

    #[inline]
    pub(super) fn cell(&self, column: usize) -> &str {
        let cell = self.cells.get(column).map_or("", |cell| cell);
        if self.header.is_spaced && column > 0 {
            cell.strip_prefix(' ').unwrap_or(cell)
        } else {
            cell
        }
    }

    /// The row's position, and whether that is in degrees. This fast path takes only a full row whose
    /// coordinates are plain numbers. `text` contains the cells.
    #[inline]
    pub(super) fn plain_point(&self, text: &str) -> Option<((f64, f64), bool)> {
        match self.header.geometry {
            GeometrySource::Point { x, y, is_lon_lat }
                if self.cells.len() == self.header.names.len() =>
            {
                let number = |column| {
                    let cell = self.cell(column);
                    let longer = || cell.parse().ok().filter(|number: &f64| number.is_finite());
                    short_cell(text, cell).or_else(longer)
                };
                Some(((number(x)?, number(y)?), is_lon_lat))
            }
            _ => None,
        }
    }

    /// Whether the row's coordinates can be read with one of the decimal marks, which other rows may yet
    /// confirm.
    pub(super) fn has_grouped_point(&self) -> bool {
        let reads = |mark| self.geometry(Some(mark), &mut Vec::new(), &Warnings::default()).is_ok();
        matches!(self.header.geometry, GeometrySource::Point { .. })
            && (reads(DecimalMark::Point) || reads(DecimalMark::Comma))
    }

    pub(super) fn geometry(
        &self,
        mark: Option<DecimalMark>,
        wkb: &mut Vec<u8>,
        warnings: &Warnings,
    ) -> Result<()> {
        let header = self.header;
        let [x, y] = header.geometry.columns();
        if self.cells.len() <= x.max(y)
            || self.cells.iter().skip(header.names.len()).any(|cell| !cell.trim().is_empty())
        {
            let cause = format!(
                "the row has {} cells and the header {}",
                self.cells.len(),
                header.names.len()
            );
            return Err(Error::data(cause));
        }
        let in_column = |column: usize| move |error: Error| error.in_column(&header.names[column]);
        let trimmed = |column: usize| trimmed(self.cell(column));
        let has_value = |column: usize| !trimmed(column).is_empty() && !is_missing(trimmed(column));
        let position = match header.geometry {
            GeometrySource::Shape(column) if has_value(column) => {
                return cell::shape(trimmed(column), wkb, warnings).map_err(in_column(column));
            }
            GeometrySource::Pair { column, is_lat_first } if has_value(column) => {
                let cell = trimmed(column);
                let wrong = || {
                    in_column(column)(Error::data(format!("{cell:?} is not a pair of coordinates")))
                };
                match pair(cell) {
                    Some([y, x]) if is_lat_first => Some((x, y)),
                    Some([x, y]) => Some((x, y)),
                    // An address that the portal could not place.
                    None if header.has_addresses => None,
                    None => return Err(wrong()),
                }
            }
            GeometrySource::Point { x, y, .. }
                if [x, y].iter().any(|&column| !trimmed(column).is_empty()) =>
            {
                // One empty coordinate beside a number is an error, since it is more likely a slip than a row
                // with no position.
                match [x, y]
                    .map(|column| coordinate(trimmed(column), mark).map_err(in_column(column)))
                {
                    [Ok(None), _] | [_, Ok(None)] => None,
                    [x, y] => x?.zip(y?),
                }
            }
            _ if self.is_blank() => return Ok(()),
            _ => None,
        };
        let is_lon_lat = matches!(
            header.geometry,
            GeometrySource::Point { is_lon_lat: true, .. } | GeometrySource::Pair { .. }
        );
        put_point(position, is_lon_lat, wkb, warnings);
        Ok(())
    }
}
