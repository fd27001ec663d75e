//! Two passes, each over pieces in parallel: one for the columns' types, one for the rows.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use geoschema::arrow::GeometryField;

use super::cells::{ColumnSurvey, Convention};
use super::header::{self, Header, is_blank};
use super::pieces::{Piece, pieces};
use super::records::Records;
use crate::geometry::cell;
use crate::interface::{Batches, Opened, ahead};
use crate::report::Report;
use crate::table::names::Geometry;
use crate::table::row_builder::{self, RowBuilder, Value};
use crate::text::numbers::{Mark, MarkEvidence, normalised};
use crate::text::utf8::Text;
use crate::{Crs, Error, ReadOptions, Result};

const PIECE_BYTES: usize = 512 << 10;

/// What the first pass learns of some rows. Places are offsets in the text.
#[derive(Default)]
struct Survey {
    columns: Vec<ColumnSurvey>,
    marks: MarkEvidence,
    blank: usize,
    short: usize,
    /// The first SRID, and the first other one.
    srids: Vec<(u32, u64)>,
    /// The survey ends at a quote that is not closed.
    fault: Option<(Error, u64)>,
}

impl Survey {
    fn note_srid(&mut self, srid: u32, start: u64) {
        if self.srids.len() < 2 && self.srids.iter().all(|(known, _)| *known != srid) {
            self.srids.push((srid, start));
        }
    }

    fn of_piece(piece: Piece, header: &Header) -> Result<Survey> {
        let columns = vec![ColumnSurvey::default(); header.names.len()];
        let (mut records, mut survey) =
            (Records::new(piece, header), Survey { columns, ..Survey::default() });
        while records.advance()? {
            let start = records.start();
            if let Err(error) = records.check_quotes(header.delimiter) {
                survey.fault = Some((error, start));
                break;
            }
            if is_blank(&records.record) {
                survey.blank += 1;
                continue;
            }
            survey.short += usize::from(records.record.len() < survey.columns.len());
            survey
                .columns
                .iter_mut()
                .zip(&records.record)
                .for_each(|(column, cell)| column.see(cell, start));
            match header.geometry {
                Geometry::Point { x, y, .. } => {
                    [x, y].into_iter().for_each(|column| survey.marks.see(records.cell(column)))
                }
                Geometry::Shape(column) => cell::srid(records.cell(column).trim())
                    .into_iter()
                    .for_each(|srid| survey.note_srid(srid, start)),
            }
        }
        Ok(survey)
    }

    fn of_text(text: &Text, header: &Header) -> Result<Survey> {
        let shared = Arc::new(header.clone());
        let job = |piece: Piece| {
            let header = shared.clone();
            move || Survey::of_piece(piece, &header)
        };
        let mut all = Survey {
            columns: vec![ColumnSurvey::default(); header.names.len()],
            ..Survey::default()
        };
        for later in ahead(
            pieces(text.from(header.end)?, header.end, header.delimiter, PIECE_BYTES)
                .map(|piece| piece.map(job)),
        ) {
            let later = later?;
            later.srids.into_iter().for_each(|(srid, start)| all.note_srid(srid, start));
            if let [(first, _), (own, start)] = all.srids[..] {
                return Err(Error::data(format!("the SRID is {own} here and {first} above"))
                    .at(text.line_at(start)));
            }
            if let Some((error, start)) = later.fault {
                return Err(error.at(text.line_at(start)));
            }
            all.columns.iter_mut().zip(later.columns).for_each(|(column, later)| column.add(later));
            all.marks.add(later.marks);
            (all.blank, all.short) = (all.blank + later.blank, all.short + later.short);
        }
        Ok(all)
    }
}

/// What the second pass needs.
struct Reading {
    header: Header,
    schema: SchemaRef,
    /// Each attribute's cell, and its decimal mark unless it is text.
    attributes: Vec<(usize, Option<Mark>)>,
    coordinate_mark: Option<Mark>,
    report: Arc<Report>,
}

/// A batch, and the rows before its end that cannot be read, with their offsets.
type Rows = (Option<RecordBatch>, Vec<(Error, u64)>);

impl Reading {
    /// `None` at the end of the piece.
    fn next_rows(&self, records: &mut Records) -> Result<Option<Rows>> {
        let (mut builder, mut faults, mut wkb) =
            (RowBuilder::new(self.schema.clone()), Vec::new(), Vec::new());
        while !builder.is_full() && records.advance()? {
            if is_blank(&records.record) {
                continue;
            }
            wkb.clear();
            if let Err(error) =
                records.geometry(&self.header, self.coordinate_mark, &mut wkb, &self.report)
            {
                faults.push((error, records.start()));
                continue;
            }
            for &(column, mark) in &self.attributes {
                let cell = records.cell(column);
                let cell = mark.map_or(cell.into(), |mark| {
                    normalised(cell.trim(), mark).unwrap_or(cell.into())
                });
                builder.push(if cell.is_empty() { Value::Null } else { Value::Text(&cell) })?;
            }
            builder.end_row(&wkb)?;
        }
        Ok(Some((builder.take()?, faults))
            .filter(|(batch, faults)| batch.is_some() || !faults.is_empty()))
    }

    fn batches(self: Arc<Self>, text: Text) -> Result<Batches> {
        self.report.total.store(text.len()?, Relaxed);
        let (header, report) = (&self.header, self.report.clone());
        let pieces = pieces(text.from(header.end)?, header.end, header.delimiter, PIECE_BYTES);
        // Short rows under a wide header grow manyfold, so a piece's later batches wait until they are wanted.
        let job = move |piece: Piece| {
            let reading = self.clone();
            move || {
                reading.report.done.fetch_add(piece.bytes.len() as u64, Relaxed);
                let mut records = Records::new(piece, &reading.header);
                let mut rows =
                    std::iter::from_fn(move || reading.next_rows(&mut records).transpose());
                Ok(rows.by_ref().take(2).collect::<Vec<_>>().into_iter().chain(rows))
            }
        };
        let rows = ahead(pieces.map(move |piece| piece.map(&job))).flat_map(|piece| {
            let (rows, error) =
                piece.map_or_else(|error| (None, Some(Err(error))), |rows| (Some(rows), None));
            rows.into_iter().flatten().chain(error)
        });
        let judge = move |rows: Result<Rows>| {
            let (batch, faults) = rows?;
            faults
                .into_iter()
                .try_for_each(|(error, start)| report.invalid_row(error, || text.line_at(start)))?;
            Ok(batch)
        };
        Ok(Box::new(rows.map(judge).filter_map(Result::transpose)))
    }
}

pub(crate) fn open(text: Text, options: &ReadOptions, report: &Arc<Report>) -> Result<Opened> {
    let mut header = header::find(&text, options)?;
    let Survey { columns, marks, blank, short, srids, .. } = Survey::of_text(&text, &header)?;
    report.warnings.add_rows("what lies above the header is left out", header.titles);
    report.warnings.add_rows("rows with nothing in them are left out", blank);
    report.warnings.add_rows("rows with fewer cells than the header are filled with nulls", short);
    let crs = match (srids.first(), header.geometry) {
        (Some((srid, _)), _) => Crs::Code(format!("EPSG:{srid}")),
        (_, Geometry::Point { is_lon_lat: true, .. }) => Crs::Absent,
        _ => Crs::Unknown,
    };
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

    let (coordinate_mark, report) = (marks.mark(), report.clone());
    let reading = Arc::new(Reading {
        header,
        schema: schema.clone().into(),
        attributes,
        coordinate_mark,
        report,
    });
    Ok(Opened { schema, start: Box::new(move || reading.batches(text)) })
}
