//! The rows below the header, and their geometry.

use std::io::Cursor;

use csv::StringRecord;

use super::header::{self, Header, is_blank};
use super::pieces::Piece;
use crate::geometry::cell;
use crate::report::Report;
use crate::table::names::Geometry;
use crate::table::unmarked::put_point;
use crate::text::numbers::{Mark, coordinate, is_missing};
use crate::{Error, Result};

/// The rows of one piece.
pub(super) struct Records {
    reader: csv::Reader<Cursor<Vec<u8>>>,
    pub record: StringRecord,
    first: u64,
    is_spaced: bool,
}

impl Records {
    pub(super) fn new(Piece { start, bytes }: Piece, header: &Header) -> Records {
        let reader = header::reader(Cursor::new(bytes), header.delimiter);
        Records { reader, record: StringRecord::new(), first: start, is_spaced: header.is_spaced }
    }

    pub(super) fn advance(&mut self) -> Result<bool> {
        self.reader
            .read_record(&mut self.record)
            .map_err(|error| std::io::Error::from(error).into())
    }

    pub(super) fn start(&self) -> u64 {
        self.first + self.record.position().map_or(0, csv::Position::byte)
    }

    pub(super) fn cell(&self, column: usize) -> &str {
        let cell = self.record.get(column).unwrap_or_default();
        cell.strip_prefix(' ').filter(|_| self.is_spaced && column > 0).unwrap_or(cell)
    }

    /// The parser lets a quote that is never closed swallow the rows after it, up to the next quote.
    pub(super) fn check_quotes(&self, delimiter: u8) -> Result<()> {
        if memchr::memchr2(b'\n', b'\r', self.record.as_slice().as_bytes()).is_none() {
            return Ok(());
        }
        let raw = &self.reader.get_ref().get_ref()
            [(self.start() - self.first) as usize..self.reader.position().byte() as usize];
        let ends_cell = |byte: Option<&u8>| {
            byte.is_none_or(|&byte| byte == delimiter || matches!(byte, b'\r' | b'\n'))
        };
        let (mut quoted, mut bytes, mut at_start) = (false, raw.iter().peekable(), true);
        while let Some(byte) = bytes.next() {
            if *byte == b'"' && quoted {
                quoted = bytes.next_if_eq(&&b'"').is_some();
                if !quoted && !ends_cell(bytes.peek().copied()) {
                    quoted = true;
                    break;
                }
            } else {
                quoted |= *byte == b'"' && at_start;
            }
            at_start = ends_cell(Some(byte));
        }
        if quoted {
            Err(Error::data("a quote that opens in this row is not closed at the end of its cell"))
        } else {
            Ok(())
        }
    }

    pub(super) fn geometry(
        &self,
        header: &Header,
        mark: Option<Mark>,
        wkb: &mut Vec<u8>,
        report: &Report,
    ) -> Result<()> {
        let last_needed = match header.geometry {
            Geometry::Shape(column) => column,
            Geometry::Point { x, y, .. } => x.max(y),
        };
        if self.record.len() <= last_needed
            || self.record.iter().skip(header.names.len()).any(|cell| !cell.trim().is_empty())
        {
            let cause = format!(
                "the row has {} cells and the header {}",
                self.record.len(),
                header.names.len()
            );
            return Err(Error::data(cause));
        }
        let in_column = |column: usize| move |error: Error| error.in_column(&header.names[column]);
        let trimmed = |column: usize| self.cell(column).trim();
        let position = match header.geometry {
            Geometry::Shape(column)
                if !trimmed(column).is_empty() && !is_missing(trimmed(column)) =>
            {
                return cell::shape(trimmed(column), wkb, &report.warnings)
                    .map_err(in_column(column));
            }
            Geometry::Point { x, y, .. }
                if [x, y].iter().any(|&column| !trimmed(column).is_empty()) =>
            {
                // Beside a number, an empty cell is more likely a slip than a row with no place.
                match [x, y]
                    .map(|column| coordinate(trimmed(column), mark).map_err(in_column(column)))
                {
                    [Ok(None), _] | [_, Ok(None)] => None,
                    [x, y] => x?.zip(y?),
                }
            }
            _ if is_blank(&self.record) => return Ok(()),
            _ => None,
        };
        let is_lon_lat = matches!(header.geometry, Geometry::Point { is_lon_lat: true, .. });
        put_point(position, is_lon_lat, wkb, &report.warnings);
        Ok(())
    }
}
