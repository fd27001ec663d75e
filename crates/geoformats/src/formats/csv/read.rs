//! Opens CSV: parses it, chooses the columns' types, and casts the parsed rows to them.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::SchemaRef;
use geoschema::arrow::GeometryField;

use super::column::Cast;
use super::header::{self, CsvHeader};
use super::numbers::DecimalConvention;
use super::parse::{self, CsvInference};
use super::records::RecordError;
use crate::interface::Opened;
use crate::report::{Report, Warnings};
use crate::table::candidates::{self, Candidate, Content};
use crate::table::names::GeometrySource;
use crate::table::row_builder;
use crate::text::blocks::{Block, BlockCache, Faults, Typed, Typing, Untyped};
use crate::text::numbers::DecimalMark;
use crate::text::utf8::Text;
use crate::{Crs, Error, ReadOptions, Result};

struct CsvTyping {
    header: CsvHeader,
    schema: SchemaRef,
    /// Each attribute's position among a block's arrays, and how it is read.
    attributes: Vec<(usize, Cast)>,
    coordinate_mark: Option<DecimalMark>,
}

impl Typing<Range<u64>> for CsvTyping {
    fn parse_again(&self, text: &Text, place: &Range<u64>) -> Result<Untyped> {
        parse::parse_again(text, &self.header, self.coordinate_mark, place.clone())
    }

    fn typed(
        self: Arc<Self>,
        _: Range<u64>,
        arrays: Vec<ArrayRef>,
        faults: Faults,
    ) -> Box<dyn Iterator<Item = Typed> + Send> {
        let attributes =
            (self.attributes.iter().zip(self.schema.fields())).map(|(&(position, cast), field)| {
                cast.apply(&arrays[position], field, self.header.date_format.as_ref())
            });
        let columns = attributes.chain(arrays.last().cloned().map(Ok)).collect::<Result<_>>();
        let batch =
            columns.and_then(|columns| Ok(RecordBatch::try_new(self.schema.clone(), columns)?));
        Box::new([batch.map(|batch| (Some(batch), faults))].into_iter())
    }
}

/// Parses all rows, and again with a changed `header` if they show that it was wrong about quotes or
/// the geometry.
fn parse_until_header_fits(
    cache: &BlockCache,
    header: &mut CsvHeader,
    options: &ReadOptions,
    warnings: &Warnings,
) -> Result<(CsvInference, Vec<Block<Range<u64>>>)> {
    loop {
        candidates::refuse_tie(&header.candidates, &header.names)
            .map_err(|error| error.at(cache.text.line_at(header.start)))?;
        header.geometry = header.candidates[0].geometry;
        if let GeometrySource::Point { is_lon_lat, .. } = &mut header.geometry {
            *is_lon_lat &= options.crs.is_none();
        }
        let (inference, blocks) = parse::parse_all(cache, header)?;
        if let Some((record_error, start)) = inference.record_error {
            let line = cache.text.line_at(start);
            if !header.may_be_unquoted || record_error == RecordError::TooWide {
                return Err(Error::from(record_error).at(line));
            }
            warnings.add(format!("quotes are read as ordinary characters, as {line} suggests; --quote says what they are"));
            (header.dialect.quote, header.may_be_unquoted) = (None, false);
            continue;
        }
        if inference.has_addresses && !std::mem::replace(&mut header.has_addresses, true) {
            continue;
        }
        let is_filled = |candidate: &Candidate| {
            let has_values = |&column: &usize| inference.columns[column].numbers.cells > 0;
            candidate.content != Content::Bad && candidate.geometry.columns().iter().all(has_values)
        };
        match header.candidates.iter().position(is_filled) {
            Some(first @ 1..) => drop(header.candidates.drain(..first)),
            _ => return Ok((inference, blocks)),
        }
    }
}

pub(crate) fn open(text: Text, options: &ReadOptions, report: &Arc<Report>) -> Result<Opened> {
    let mut header = header::find(&text, options)?;
    let cache = BlockCache::new(text.clone(), options);
    let (CsvInference { columns, marks, blank, short, srids, has_geojson, .. }, mut blocks) =
        parse_until_header_fits(&cache, &mut header, options, &report.warnings)?;
    candidates::announce(&header.candidates, &header.names, &report.warnings);
    let means_degrees = match header.candidates[0].geometry {
        GeometrySource::Shape(_) => has_geojson,
        GeometrySource::Pair { .. } => true,
        GeometrySource::Point { is_lon_lat, .. } => is_lon_lat,
    };
    report.warnings.add_rows("what lies above the header is left out", header.titles);
    report.warnings.add_rows("rows with nothing in them are left out", blank);
    report.warnings.add_rows("rows with fewer cells than the header are filled with nulls", short);
    let crs = match srids.first() {
        Some((srid, _)) => Crs::Code(format!("EPSG:{srid}")),
        None if means_degrees => Crs::Absent,
        None => Crs::Unknown,
    };
    let convention = DecimalConvention::of(
        columns.iter().map(|column| &column.numbers),
        header.dialect.delimiter,
    );
    let (mut fields, mut attributes) = (Vec::new(), Vec::new());
    for (position, column) in header.attributes().enumerate() {
        if header.names[column].is_empty() && columns[column].numbers.is_empty() {
            continue;
        }
        let (field, cast) =
            columns[column].resolve(header.name(column), convention, &text, &report.warnings)?;
        fields.push(field);
        attributes.push((position, cast));
    }
    if header.date_format.is_some()
        && !attributes.iter().any(|(_, cast)| matches!(cast, Cast::Dates(_)))
    {
        report.warnings.add("no column is spelled throughout as --date-format says");
    }
    let schema = row_builder::schema(fields, "geometry", &GeometryField::new(crs));

    // Coordinates were read as if none had its thousands grouped.
    let (coordinate_mark, report) = (marks.mark(), report.clone());
    if coordinate_mark.is_some() {
        blocks.iter_mut().for_each(Block::forget);
    }
    let typing = CsvTyping { header, schema: schema.clone().into(), attributes, coordinate_mark };
    Ok(Opened { schema, start: Box::new(move || Ok(cache.batches(blocks, typing, report))) })
}
