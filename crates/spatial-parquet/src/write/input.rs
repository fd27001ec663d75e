//! Converts the caller's batches to the working schema, and learns their categories on the way.

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{FieldRef, Schema, SchemaRef};
use geoschema::arrow::is_geometry;
use spq_columns::{Column, leaf_count, limits, pandas};

use super::budget::max_category_bytes;
use super::schema::{WriteSchema, geometry_columns};
use crate::{Error, Result, Sort, WriteOptions};

pub(super) struct Input {
    pub schema: WriteSchema,
    /// By column: `None` for geometry.
    pub attributes: Vec<Option<Column>>,
    loses_index: bool,
}

impl Input {
    pub(super) fn new(given: SchemaRef, options: &WriteOptions) -> Result<Input> {
        limits::check(given.fields())?;
        let (primary, geometries) = geometry_columns(&given)?;
        let attribute = |field: &FieldRef| {
            let column =
                (!is_geometry(field)).then(|| Column::new(field, max_category_bytes(options)));
            column.transpose().map_err(|error| Error::from(error).in_column(field.name()))
        };
        let attributes: Vec<_> = given.fields().iter().map(attribute).collect::<Result<_>>()?;
        let (mut working, mut leaves) = (Vec::new(), 0);
        for (column, field) in attributes.iter().zip(given.fields()) {
            working.push(column.as_ref().map_or(&**field, Column::working).clone());
            leaves += column.as_ref().map_or(1, |column| leaf_count(column.stored()));
        }

        // A pandas range index names rows by their positions, which is wrong once they move.
        let moves_rows = options.sort != Sort::None || options.writes_folder();
        let mut given = given.as_ref().clone();
        let loses_index = moves_rows && pandas::RangeIndex::of(&given).is_some();
        if moves_rows {
            pandas::forget_range(&mut given);
        }
        let (given, working) = (given.into(), Schema::new(working).into());
        let schema = WriteSchema { given, working, primary, geometries, leaves };
        Ok(Input { schema, attributes, loses_index })
    }

    /// Converts rows that have been [checked](WriteSchema::check).
    pub(super) fn convert(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        let (_, mut arrays, _) = batch.into_parts();
        for (array, column) in arrays.iter_mut().zip(&mut self.attributes) {
            let Some(column) = column else { continue };
            *array = (column.take(array))
                .map_err(|error| Error::from(error).in_column(column.working().name()))?;
        }
        RecordBatch::try_new(self.schema.working.clone(), arrays).map_err(Error::data)
    }

    /// Undoes [`convert`](Self::convert). `schema` has the [widened](Column::widened) attributes.
    pub(super) fn restore(
        &self,
        mut arrays: Vec<ArrayRef>,
        schema: &SchemaRef,
    ) -> Result<RecordBatch> {
        for ((array, column), field) in arrays.iter_mut().zip(&self.attributes).zip(schema.fields())
        {
            let Some(column) = column else { continue };
            *array = (column.give_back(array, field.data_type()))
                .map_err(|error| Error::from(error).in_column(field.name()))?;
        }
        RecordBatch::try_new(schema.clone(), arrays).map_err(Error::data)
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let index = "the pandas range index would not fit the moved rows, so it is left out";
        let mut warnings: Vec<_> =
            self.attributes.iter().flatten().filter_map(Column::warning).collect();
        warnings.extend(self.loses_index.then(|| index.to_owned()));
        warnings
    }
}
