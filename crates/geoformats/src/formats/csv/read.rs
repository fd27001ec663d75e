//! Two passes: one for the columns' types, one for the rows.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use csv::StringRecord;
use geoschema::arrow::GeometryField;

use super::cells::{ColumnSurvey, Convention};
use super::header::{self, Header, is_blank};
use crate::geometry::cell;
use crate::interface::Opened;
use crate::report::Report;
use crate::table::names::Geometry;
use crate::table::row_builder::{self, Value};
use crate::table::unmarked::put_point;
use crate::text::numbers::{Mark, MarkEvidence, coordinate, is_missing, normalised};
use crate::text::utf8::Text;
use crate::{Crs, Error, Place, ReadOptions, Result};

/// The rows below the header.
struct Records {
    text: Text,
    reader: csv::Reader<Box<dyn Read + Send>>,
    record: StringRecord,
    first: u64,
    is_spaced: bool,
}

impl Records {
    fn new(text: &Text, header: &Header) -> Result<Records> {
        let reader = header::reader(Box::new(text.from(header.end)?) as _, header.delimiter);
        Ok(Records {
            text: text.clone(),
            reader,
            record: StringRecord::new(),
            first: header.end,
            is_spaced: header.is_spaced,
        })
    }

    fn advance(&mut self) -> Result<bool> {
        self.reader
            .read_record(&mut self.record)
            .map_err(|error| std::io::Error::from(error).into())
    }

    fn start(&self) -> u64 {
        self.first + self.record.position().map_or(0, csv::Position::byte)
    }

    fn line(&self) -> Place {
        self.text.line_at(self.start())
    }

    fn cell(&self, column: usize) -> &str {
        let cell = self.record.get(column).unwrap_or_default();
        cell.strip_prefix(' ').filter(|_| self.is_spaced && column > 0).unwrap_or(cell)
    }

    /// The parser lets a quote that is never closed swallow the rows after it, up to the next quote.
    fn check_quotes(&self, delimiter: u8) -> Result<()> {
        if !self.record.as_slice().contains(['\n', '\r']) {
            return Ok(());
        }
        let mut raw = Vec::new();
        self.text
            .from(self.start())?
            .take(self.first + self.reader.position().byte() - self.start())
            .read_to_end(&mut raw)?;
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
            Err(Error::data("a quote that opens in this row is not closed at the end of its cell")
                .at(self.line()))
        } else {
            Ok(())
        }
    }

    fn geometry(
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

/// Each column's values, the CRS, and the coordinates' decimal mark if they show it.
fn survey(
    text: &Text,
    header: &Header,
    report: &Report,
) -> Result<(Vec<ColumnSurvey>, Crs, Option<Mark>)> {
    let (mut records, mut columns) =
        (Records::new(text, header)?, vec![ColumnSurvey::default(); header.names.len()]);
    let (mut srid, mut blank, mut short, mut marks) = (None, 0, 0, MarkEvidence::default());
    while records.advance()? {
        records.check_quotes(header.delimiter)?;
        if is_blank(&records.record) {
            blank += 1;
            continue;
        }
        short += usize::from(records.record.len() < columns.len());
        let start = records.start();
        columns.iter_mut().zip(&records.record).for_each(|(column, cell)| column.see(cell, start));
        if let Geometry::Point { x, y, .. } = header.geometry {
            [x, y].into_iter().for_each(|column| marks.see(records.cell(column)));
        }
        if let Geometry::Shape(column) = header.geometry
            && let Some(own) = cell::srid(records.cell(column).trim())
            && let first = *srid.get_or_insert(own)
            && first != own
        {
            return Err(
                Error::data(format!("the SRID is {own} here and {first} above")).at(records.line())
            );
        }
    }
    report.warnings.add_rows("what lies above the header is left out", header.titles);
    report.warnings.add_rows("rows with nothing in them are left out", blank);
    report.warnings.add_rows("rows with fewer cells than the header are filled with nulls", short);
    let crs = match (srid, header.geometry) {
        (Some(srid), _) => Crs::Code(format!("EPSG:{srid}")),
        (_, Geometry::Point { is_lon_lat: true, .. }) => Crs::Absent,
        _ => Crs::Unknown,
    };
    Ok((columns, crs, marks.mark()))
}

pub(crate) fn open(text: Text, options: &ReadOptions, report: &Arc<Report>) -> Result<Opened> {
    let mut header = header::find(&text, options)?;
    let (columns, crs, coordinate_mark) = survey(&text, &header, report)?;
    let convention = Convention::of(&columns, header.delimiter);
    let (mut fields, mut attributes) = (Vec::new(), Vec::new());
    for (index, (name, column)) in header.names.iter().zip(&columns).enumerate() {
        let is_geometry = matches!(header.geometry, Geometry::Shape(x) | Geometry::Point { x, .. } if x == index)
            || matches!(header.geometry, Geometry::Point { y, .. } if y == index);
        if is_geometry || name.is_empty() && column.is_empty() {
            continue;
        }
        let name = if name.is_empty() { format!("field_{}", index + 1) } else { name.clone() };
        let (field, mark) =
            column.settle(name, convention, |start| text.line_at(start), &report.warnings);
        fields.push(field);
        attributes.push((index, mark));
    }
    if let Geometry::Point { is_lon_lat, .. } = &mut header.geometry {
        *is_lon_lat &= options.crs.is_none();
    }
    let schema = row_builder::schema(fields, "geometry", &GeometryField::new(crs));

    let (own_schema, report) = (schema.clone(), report.clone());
    let start = move || {
        let (mut records, mut wkb) = (Records::new(&text, &header)?, Vec::new());
        report.total.store(text.len()?, Relaxed);
        Ok(row_builder::batches(own_schema, move |builder| {
            if !records.advance()? {
                return Ok(false);
            }
            report.done.store(records.start(), Relaxed);
            wkb.clear();
            match records.geometry(&header, coordinate_mark, &mut wkb, &report) {
                _ if is_blank(&records.record) => {}
                Err(error) => report.invalid_row(error, || records.line())?,
                Ok(()) => {
                    for &(column, mark) in &attributes {
                        let cell = records.cell(column);
                        let cell = mark.map_or(cell.into(), |mark| {
                            normalised(cell.trim(), mark).unwrap_or(cell.into())
                        });
                        builder.push(if cell.is_empty() {
                            Value::Null
                        } else {
                            Value::Text(&cell)
                        })?;
                    }
                    builder.end_row(&wkb)?;
                }
            }
            Ok(true)
        }))
    };
    Ok(Opened { schema, start: Box::new(start) })
}
