//! The schema that a writer takes.

use std::collections::HashSet;

use arrow_array::{RecordBatch, new_empty_array};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use geoschema::arrow::{GeometryField, is_geometry, primary_column};
use spq_columns::{Column, leaves, pandas};

use super::budget::Budget;
use crate::{Error, Result, Sort, WriteOptions};

pub(super) struct Table {
    pub schema: SchemaRef,
    pub primary: usize,
    /// The positions of all geometry columns.
    pub geometries: Vec<usize>,
    /// By top-level column: `None` for geometry.
    pub attributes: Vec<Option<Column>>,
    /// The columns of the batches that [`take`](Self::take) gives.
    working: SchemaRef,
    loses_index: bool,
    /// How many columns Parquet sees, with each geometry as one.
    pub leaves: usize,
    pub budget: Budget,
}

impl Table {
    pub(super) fn new(schema: SchemaRef, options: &WriteOptions) -> Result<Table> {
        let primary = primary_column(&schema).ok_or_else(|| {
            Error::argument("there is no geometry column: none is binary with the `geoarrow.wkb` extension type")
        })?;
        let mut names = HashSet::new();
        if let Some(twice) = schema.fields().iter().find(|field| !names.insert(field.name())) {
            return Err(Error::argument(format!("two columns are named `{}`", twice.name())));
        }
        let geometries: Vec<_> =
            (0..schema.fields().len()).filter(|&index| is_geometry(schema.field(index))).collect();
        for &index in &geometries {
            GeometryField::from_field(schema.field(index)).map_err(Error::argument)?;
        }
        // Every row group repeats a dictionary, so it must be small beside one.
        let budget = Budget::new(options);
        let dictionary_bytes = budget.band / 2;
        let (mut attributes, mut working) = (Vec::new(), Vec::new());
        for field in schema.fields() {
            let column =
                (!is_geometry(field)).then(|| Column::new(field, dictionary_bytes)).transpose();
            let column = column.map_err(|error| Error::from(error).in_column(field.name()))?;
            working.push(column.as_ref().map_or(&**field, Column::working).clone());
            attributes.push(column);
        }
        let (mut schema, moves_rows) = (
            schema.as_ref().clone(),
            options.sort != Sort::None || options.max_file_size.is_some() || options.append,
        );
        let loses_index = moves_rows && pandas::RangeIndex::of(&schema).is_some();
        if moves_rows {
            pandas::forget_range(&mut schema);
        }
        let leaves_of = |field: &Field| leaves(&new_empty_array(field.data_type())).len();
        let leaves = working.iter().map(leaves_of).sum();
        let (schema, working) = (schema.into(), Schema::new(working).into());
        Ok(Table { schema, primary, geometries, attributes, working, loses_index, leaves, budget })
    }

    /// A column's type in a spilled run.
    pub(super) fn shelved_type(&self, column: usize) -> &DataType {
        self.attributes[column]
            .as_ref()
            .map_or(&DataType::LargeBinary, |own| own.working().data_type())
    }

    /// Checked rows, with their attributes in the form that is stored.
    pub(super) fn take(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        let mut arrays = batch.into_parts().1;
        for ((array, column), field) in
            arrays.iter_mut().zip(&mut self.attributes).zip(self.schema.fields())
        {
            if let Some(column) = column {
                *array = column
                    .take(array)
                    .map_err(|error| Error::from(error).in_column(field.name()))?;
            }
        }
        RecordBatch::try_new(self.working.clone(), arrays).map_err(Error::data)
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let index = "the pandas range index would not fit the moved rows, so it is left out";
        let categories = self.attributes.iter().flatten().filter_map(Column::warning);
        categories.chain(self.loses_index.then(|| index.to_owned())).collect()
    }

    pub(super) fn check(&self, batch: &RecordBatch) -> Result<()> {
        let (fields, given) = (self.schema.fields(), batch.schema_ref().fields());
        if fields.len() != given.len() {
            return Err(Error::argument(format!(
                "a batch has {} columns and the schema {}",
                given.len(),
                fields.len()
            )));
        }
        for ((field, given), array) in fields.iter().zip(given).zip(batch.columns()) {
            let cause = if field.name() != given.name() || field.data_type() != given.data_type() {
                format!(
                    "a batch has `{}` of type {} here, not {}",
                    given.name(),
                    given.data_type(),
                    field.data_type()
                )
            } else if !field.is_nullable() && array.null_count() > 0 {
                "a batch has nulls, which the schema forbids".to_owned()
            } else {
                continue;
            };
            return Err(Error::argument(cause).in_column(field.name()));
        }
        Ok(())
    }
}
