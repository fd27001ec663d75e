//! Settles the columns' types, and gives them to the parsed rows.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{Field, SchemaRef};
use arrow_select::take::take;
use geoschema::arrow::GeometryField;

use super::cells::Convention;
use super::header::{self, Header};
use super::parse::{self, Survey};
use crate::interface::Opened;
use crate::report::Report;
use crate::table::names::Geometry;
use crate::table::row_builder::{self, ColumnBuilder, Value};
use crate::text::blocks::{Block, Faults, Keeper, Typed, Typing, Untyped};
use crate::text::numbers::{Mark, normalised, trimmed};
use crate::text::utf8::Text;
use crate::{Crs, ReadOptions, Result};

struct Reading {
    header: Header,
    schema: SchemaRef,
    /// Each attribute's position among a block's arrays, and its decimal mark unless it is text.
    attributes: Vec<(usize, Option<Mark>)>,
    coordinate_mark: Option<Mark>,
}

/// Text, unless it has a decimal `mark`.
fn typed(cells: &ArrayRef, field: &Field, mark: Option<Mark>) -> Result<ArrayRef> {
    if let Some(coded) = cells.as_any_dictionary_opt() {
        return Ok(take(&typed(coded.values(), field, mark)?, coded.keys(), None)?);
    }
    let Some(mark) = mark else { return Ok(cells.clone()) };
    let mut column = ColumnBuilder::new(field, cells.len());
    for cell in cells.as_string::<i32>() {
        let cell = cell.map(|cell| normalised(trimmed(cell), mark).unwrap_or(cell.into()));
        column.push(
            cell.as_deref().filter(|cell| !cell.is_empty()).map_or(Value::Null, Value::Text),
        )?;
    }
    column.finish()
}

impl Typing<Range<u64>> for Reading {
    fn parse_again(&self, text: &Text, place: &Range<u64>) -> Result<Untyped> {
        parse::again(text, &self.header, self.coordinate_mark, place.clone())
    }

    fn typed(
        self: Arc<Self>,
        _: Range<u64>,
        arrays: Vec<ArrayRef>,
        faults: Faults,
    ) -> Box<dyn Iterator<Item = Typed> + Send> {
        let attributes = (self.attributes.iter().zip(self.schema.fields()))
            .map(|(&(own, mark), field)| typed(&arrays[own], field, mark));
        let columns = attributes.chain(arrays.last().cloned().map(Ok)).collect::<Result<_>>();
        let batch =
            columns.and_then(|columns| Ok(RecordBatch::try_new(self.schema.clone(), columns)?));
        Box::new([batch.map(|batch| (Some(batch), faults))].into_iter())
    }
}

pub(crate) fn open(text: Text, options: &ReadOptions, report: &Arc<Report>) -> Result<Opened> {
    let mut header = header::find(&text, options)?;
    let names_degrees = matches!(header.geometry, Geometry::Point { is_lon_lat: true, .. });
    if let Geometry::Point { is_lon_lat, .. } = &mut header.geometry {
        *is_lon_lat &= options.crs.is_none();
    }
    let keeper = Keeper::new(text.clone(), options);
    let (Survey { columns, marks, blank, short, srids, .. }, mut blocks) =
        parse::whole(&keeper, &header)?;
    report.warnings.add_rows("what lies above the header is left out", header.titles);
    report.warnings.add_rows("rows with nothing in them are left out", blank);
    report.warnings.add_rows("rows with fewer cells than the header are filled with nulls", short);
    let crs = match srids.first() {
        Some((srid, _)) => Crs::Code(format!("EPSG:{srid}")),
        None if names_degrees => Crs::Absent,
        None => Crs::Unknown,
    };
    let convention = Convention::of(&columns, header.dialect.delimiter);
    let (mut fields, mut attributes) = (Vec::new(), Vec::new());
    for (own, index) in header.attributes().enumerate() {
        let (name, column) = (&header.names[index], &columns[index]);
        if name.is_empty() && column.is_empty() {
            continue;
        }
        let name = if name.is_empty() { format!("field_{}", index + 1) } else { name.clone() };
        let (field, mark) =
            column.settle(name, convention, |start| text.line_at(start), &report.warnings);
        fields.push(field);
        attributes.push((own, mark));
    }
    let schema = row_builder::schema(fields, "geometry", &GeometryField::new(crs));

    // Coordinates were read as if none had its thousands grouped.
    let (coordinate_mark, report) = (marks.mark(), report.clone());
    if coordinate_mark.is_some() {
        blocks.iter_mut().for_each(Block::forget);
    }
    let reading = Reading { header, schema: schema.clone().into(), attributes, coordinate_mark };
    Ok(Opened { schema, start: Box::new(move || Ok(keeper.batches(blocks, reading, report))) })
}
