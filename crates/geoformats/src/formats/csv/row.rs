//! One row below the header, and its geometry.

use std::borrow::Cow;

use super::header::{Header, is_blank};
use crate::geometry::cell;
use crate::report::Warnings;
use crate::table::names::Geometry;
use crate::table::unmarked::put_point;
use crate::text::decimal::short_cell;
use crate::text::numbers::{Mark, coordinate, is_missing, trimmed};
use crate::{Error, Result};

pub(super) struct Row<'a> {
    pub header: &'a Header,
    pub cells: &'a [Cow<'a, str>],
}

impl Row<'_> {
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

    /// Its position and whether that is in degrees, if it is a whole row with two plain numbers in `text`.
    #[inline]
    pub(super) fn plain_point(&self, text: &str) -> Option<((f64, f64), bool)> {
        match self.header.geometry {
            Geometry::Point { x, y, is_lon_lat } if self.cells.len() == self.header.names.len() => {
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

    /// Whether it is a point under one of the decimal marks, which the other rows may yet show.
    pub(super) fn has_grouped_point(&self) -> bool {
        let reads = |mark| self.geometry(Some(mark), &mut Vec::new(), &Warnings::default()).is_ok();
        matches!(self.header.geometry, Geometry::Point { .. })
            && (reads(Mark::Point) || reads(Mark::Comma))
    }

    pub(super) fn geometry(
        &self,
        mark: Option<Mark>,
        wkb: &mut Vec<u8>,
        warnings: &Warnings,
    ) -> Result<()> {
        let header = self.header;
        let last_needed = match header.geometry {
            Geometry::Shape(column) => column,
            Geometry::Point { x, y, .. } => x.max(y),
        };
        if self.cells.len() <= last_needed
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
        let position = match header.geometry {
            Geometry::Shape(column)
                if !trimmed(column).is_empty() && !is_missing(trimmed(column)) =>
            {
                return cell::shape(trimmed(column), wkb, warnings).map_err(in_column(column));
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
            _ if self.is_blank() => return Ok(()),
            _ => None,
        };
        let is_lon_lat = matches!(header.geometry, Geometry::Point { is_lon_lat: true, .. });
        put_point(position, is_lon_lat, wkb, warnings);
        Ok(())
    }
}
