//! The work on each batch, which any thread may do.

use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryArray, Int64Array, RecordBatch, UInt32Array};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use geoschema::arrow::primary_column;
use spq_columns::{Error, Result, UniqueNames, conform, pandas, unpack, value_type};

use super::grid::Grid;
use super::keys::RowKeys;
use super::snap::{Cell, Snapper, Units};
use crate::features::Features;

/// The columns that generalising `exact` gives: the same, with no dictionaries, and last a count.
pub fn generalised_schema(exact: &Schema) -> Result<SchemaRef> {
    let primary = primary_column(exact)
        .ok_or_else(|| Error::Other("a resolution needs the geometry".to_owned()))?;
    let (mut names, mut fields) = (UniqueNames::ignoring_case(), Vec::new());
    for (position, field) in exact.fields().iter().enumerate() {
        names.reserve(field.name());
        let plain =
            if position == primary { &DataType::Binary } else { value_type(field.data_type()) };
        fields.push(field.as_ref().clone().with_data_type(plain.clone()));
    }
    fields.push(Field::new(names.take("count"), DataType::Int64, false));
    let mut schema = Schema::new_with_metadata(fields, exact.metadata().clone());
    pandas::forget_range(&mut schema);
    Ok(schema.into())
}

pub(super) fn take_rows(columns: &[ArrayRef], rows: Vec<u32>) -> Result<Vec<ArrayRef>> {
    let rows = UInt32Array::from(rows);
    columns.iter().map(|column| Ok(arrow_select::take::take(column, &rows, None)?)).collect()
}

/// WKB values as they are written.
#[derive(Default)]
struct WkbColumn {
    bytes: Vec<u8>,
    lengths: Vec<usize>,
}

impl WkbColumn {
    fn push(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        self.lengths.push(self.bytes.len() - start);
    }

    fn finish(self) -> Result<ArrayRef> {
        if self.bytes.len() > i32::MAX as usize {
            return Err(Error::Other("a batch would hold more than 2 GiB of WKB".to_owned()));
        }
        let offsets = arrow_buffer::OffsetBuffer::from_lengths(self.lengths);
        Ok(Arc::new(BinaryArray::try_new(offsets, self.bytes.into(), None)?))
    }
}

/// Rows that have become points, and have yet to be merged.
pub struct Points {
    pub(super) cells: Vec<Cell>,
    pub(super) counts: Vec<i64>,
    pub(super) attributes: Vec<ArrayRef>,
}

/// Snaps features to a grid. Those that then fit in two pixels by two become points. Rows with no coordinates are left
/// out, and so are Z and M.
#[derive(Clone)]
pub struct Generaliser {
    schema: SchemaRef,
    primary: usize,
    /// By attribute: whether points that differ in it stay apart. Otherwise a merged point has its first row's value.
    is_key: Vec<bool>,
    grid: Grid,
    units: Units,
}

impl Generaliser {
    /// Gives batches of a [`generalised_schema`]. Points may merge although they differ in the `sampled` columns.
    pub fn new(schema: SchemaRef, grid: Grid, units: Units, sampled: &[String]) -> Generaliser {
        let primary = primary_column(&schema).unwrap_or_default();
        let mut generaliser = Generaliser { schema, primary, is_key: Vec::new(), grid, units };
        generaliser.is_key =
            generaliser.attribute_fields().map(|field| !sampled.contains(field.name())).collect();
        generaliser
    }

    fn attribute_fields(&self) -> impl Iterator<Item = &Field> {
        let fields = self.schema.fields().iter().take(self.schema.fields().len() - 1).enumerate();
        fields.filter(|(position, _)| *position != self.primary).map(|(_, field)| field.as_ref())
    }

    /// The attributes in which points must agree to merge.
    pub(super) fn key_columns(&self, attributes: &[ArrayRef]) -> Vec<ArrayRef> {
        attributes
            .iter()
            .zip(&self.is_key)
            .filter(|(_, is_key)| **is_key)
            .map(|(column, _)| column.clone())
            .collect()
    }

    fn batch(
        &self,
        wkb: WkbColumn,
        mut columns: Vec<ArrayRef>,
        counts: Vec<i64>,
    ) -> Result<RecordBatch> {
        columns.insert(self.primary, wkb.finish()?);
        columns.push(Arc::new(Int64Array::from(counts)));
        Ok(RecordBatch::try_new(self.schema.clone(), columns)?)
    }

    pub(super) fn batch_of_points(
        &self,
        Points { cells, counts, attributes }: Points,
    ) -> Result<RecordBatch> {
        let (snapper, mut wkb) =
            (Snapper::new(self.grid.pixel(), self.units), WkbColumn::default());
        cells.into_iter().for_each(|cell| wkb.push(|out| snapper.put_point(cell, out)));
        self.batch(wkb, attributes, counts)
    }

    /// Takes rows that have the schema's attributes in its order. Returns those that are still shapes, and the points.
    pub fn snap(&self, features: &Features) -> Result<(RecordBatch, Points)> {
        let given = features.attributes.columns().iter().zip(self.attribute_fields());
        let columns = given
            .map(|(column, field)| conform(&unpack(column)?, field.data_type()))
            .collect::<Result<Vec<_>>>()?;
        let keys = RowKeys::default().of(&self.key_columns(&columns), features.geometry.len())?;
        let mut snapper = Snapper::new(self.grid.pixel(), self.units);
        snapper.load(&features.geometry, features.level.as_ref().map_or(1.0, |level| level.0));
        let (mut wkb, mut shapes, mut points) =
            (WkbColumn::default(), Vec::new(), Vec::<u32>::new());
        let (mut cells, mut counts, mut last) = (Vec::new(), Vec::<i64>::new(), None);
        for (row, shape) in features.geometry.iter().enumerate() {
            let Some((shape, (cell, is_small))) =
                shape.and_then(|own| Some((own, snapper.place(own)?)))
            else {
                continue;
            };
            if !is_small {
                shapes.push(row as u32);
                wkb.push(|out| snapper.put_shape(shape, out));
            } else if last.replace((cell, keys[row])) == Some((cell, keys[row]))
                && let Some(count) = counts.last_mut()
            {
                // Sorted rows mostly share the pixel of the row before, so this leaves the merger little to do.
                *count = count.saturating_add(features.count(row));
            } else {
                points.push(row as u32);
                cells.push(cell);
                counts.push(features.count(row));
            }
        }
        let shape_counts = shapes.iter().map(|&row| features.count(row as usize)).collect();
        let points = Points { cells, counts, attributes: take_rows(&columns, points)? };
        Ok((self.batch(wkb, take_rows(&columns, shapes)?, shape_counts)?, points))
    }
}
