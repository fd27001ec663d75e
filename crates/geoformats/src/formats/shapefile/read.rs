//! Pairs shapes with their attributes.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use geoschema::arrow::GeometryField;

use super::dbf_read::{DbfReader, DbfRecords, is_deleted};
use super::shapes::ShpRecords;
use super::{Files, shp_read};
use crate::files::Input;
use crate::interface::{BATCH_ROWS, Batches, Opened, PIECE_BYTES, ahead};
use crate::report::Report;
use crate::table::row_builder::{self, RowBuilder};
use crate::text::charset::Charset;
use crate::{Crs, Error, Place, ReadOptions, Result};

/// The bytes of some shapes and their records, to be read on any thread.
struct RawRecords {
    bytes: Vec<u8>,
    rows: Vec<RawRow>,
}

struct RawRow {
    number: u64,
    shape: Option<Range<usize>>,
    record: Option<Range<usize>>,
}

/// A batch or the error that ended it, and the numbers and errors of the shapes that were left out before
/// that.
type DecodedRecords = (Result<Option<RecordBatch>>, Vec<(u64, Error)>);

impl RawRecords {
    fn read(&self, table: Option<&DbfReader>, schema: SchemaRef) -> Result<DecodedRecords> {
        // A point's WKB is a byte longer than its record, and most others' shorter.
        let room = self.rows.iter().filter_map(|row| Some(row.shape.as_ref()?.len() + 1)).sum();
        let mut builder = RowBuilder::with_room(schema, self.rows.len(), room);
        let mut faults = Vec::new();
        let add = |RawRow { number, shape, record }: &RawRow| {
            let [shape, record] =
                [shape, record].map(|range| range.clone().map(|range| &self.bytes[range]));
            let wkb = builder.start_geometry();
            if let Some(Err(error)) = shape.map(|shape| shp_read::to_wkb(shape, wkb)) {
                faults.push((*number, error));
                return Ok(());
            }
            let pushed = table.iter().try_for_each(|table| table.push(record, &mut builder));
            pushed.map_err(|error| error.at(Place::Record(*number)))?;
            builder.end_row();
            Ok(())
        };
        let added = self.rows.iter().try_for_each(add);
        Ok((added.and_then(|()| builder.take()), faults))
    }
}

struct RecordPairs {
    shapes: ShpRecords,
    records: Option<DbfRecords>,
    number: u64,
    has_ended: bool,
    /// An error that is reported once the rows before it have been returned.
    failure: Option<Error>,
    report: Arc<Report>,
}

impl RecordPairs {
    /// Appends the next shape and its record to `piece`, or returns false at the end.
    fn add_next(&mut self, piece: &mut RawRecords) -> Result<bool> {
        self.number += 1;
        let (number, warnings, has_table) =
            (self.number, &self.report.warnings, self.records.is_some());
        let shape = self
            .shapes
            .next(number, &self.report, &mut piece.bytes)
            .map_err(|error| error.at(Place::Record(number)))?;
        let record = self
            .records
            .as_mut()
            .map(|records| records.next(&mut piece.bytes))
            .transpose()?
            .flatten();
        match (&shape, &record) {
            (None, None) => return Ok(false),
            (_, Some(record)) if is_deleted(&piece.bytes[record.clone()]) => {
                warnings.add_rows("records marked as deleted are left out", 1);
                return Ok(true);
            }
            (None, Some(_)) => warnings.add_rows(
                "the .dbf has more records than there are shapes, and those have no geometry",
                1,
            ),
            (Some(_), None) if has_table => warnings.add_rows(
                "the .dbf has fewer records than there are shapes, and those have no attributes",
                1,
            ),
            _ => {}
        }
        piece.rows.push(RawRow { number, shape, record });
        Ok(true)
    }

    fn next_piece(&mut self) -> Result<Option<RawRecords>> {
        let mut piece = RawRecords {
            bytes: Vec::with_capacity(PIECE_BYTES + PIECE_BYTES / 8),
            rows: Vec::new(),
        };
        while self.failure.is_none()
            && !self.has_ended
            && piece.bytes.len() < PIECE_BYTES
            && piece.rows.len() < BATCH_ROWS
        {
            match self.add_next(&mut piece) {
                Ok(has_more) => self.has_ended = !has_more,
                Err(error) => self.failure = Some(error),
            }
        }
        self.report.done.store(self.shapes.position, Relaxed);
        if piece.rows.is_empty() {
            self.failure.take().map_or(Ok(None), Err)
        } else {
            Ok(Some(piece))
        }
    }
}

fn sidecar_text(input: &Option<Input>) -> Result<Option<String>> {
    let Some(input) = input else { return Ok(None) };
    let bytes = input.head(1 << 20)?;
    let text = String::from_utf8(bytes)
        .unwrap_or_else(|error| encoding_rs::WINDOWS_1252.decode(error.as_bytes()).0.into_owned());
    Ok(Some(
        text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\u{feff}')).to_owned(),
    )
    .filter(|text| !text.is_empty()))
}

pub(crate) fn open(files: Files, options: &ReadOptions, report: &Arc<Report>) -> Result<Opened> {
    ShpRecords::open(&files)?;
    let mut charset = Charset::from_options(options)?;
    if let (None, Some(label)) = (charset, sidecar_text(&files.cpg)?) {
        charset = Charset::from_label(&label);
        if charset.is_none() {
            report.warnings.add(format!(
                "the .cpg names the encoding {label:?}, which is unknown; --encoding names another"
            ));
        }
    }
    let table = files.dbf.clone().map(|dbf| DbfReader::open(dbf, charset, report)).transpose()?;
    if table.is_none() {
        report.warnings.add("there is no .dbf, so there are no attributes");
    }
    let crs = sidecar_text(&files.prj)?.map_or(Crs::Unknown, |text| crate::crs::from_file(&text));
    let fields = table.as_ref().map(|table| table.fields(report)).transpose()?.unwrap_or_default();
    let schema = row_builder::schema(fields, "geometry", &GeometryField::new(crs));

    let (shared, report) = (Arc::new(schema.clone()), report.clone());
    let start = move || {
        let (shapes, records) =
            (ShpRecords::open(&files)?, table.as_ref().map(DbfReader::records).transpose()?);
        report.total.store(shapes.end, Relaxed);
        let (mut pairs, table) = (
            RecordPairs {
                shapes,
                records,
                number: 0,
                has_ended: false,
                failure: None,
                report: report.clone(),
            },
            Arc::new(table),
        );
        let jobs = std::iter::from_fn(move || pairs.next_piece().transpose()).map(move |piece| {
            let (table, schema) = (table.clone(), shared.clone());
            piece.map(|piece| move || piece.read(table.as_ref().as_ref(), schema))
        });
        let judge = move |read: Result<DecodedRecords>| {
            let (batch, faults) = read?;
            faults.into_iter().try_for_each(|(number, error)| {
                report.invalid_row(error, || Place::Record(number))
            })?;
            batch
        };
        Ok(Box::new(ahead(jobs).map(judge).filter_map(Result::transpose)) as Batches)
    };
    Ok(Opened { schema, start: Box::new(start) })
}
