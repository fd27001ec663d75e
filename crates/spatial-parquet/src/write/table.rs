//! The schema that a writer takes. Inside the writer each [`Strand`] counts as a column.

use std::collections::HashSet;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef};
use geoschema::arrow::{GeometryField, is_geometry, primary_column};
use spq_columns::{Column, Strand, leaf_count, limits, pandas};

use super::budget::{Budget, Limits};
use crate::{Error, Result, Sort, WriteOptions};

pub(super) struct Table {
    /// The caller's columns.
    pub given: SchemaRef,
    pub strands: Vec<Strand>,
    /// Each strand's field.
    pub schema: SchemaRef,
    pub primary: usize,
    /// The positions of all geometry columns.
    pub geometries: Vec<usize>,
    /// `None` for geometry.
    pub attributes: Vec<Option<Column>>,
    /// The columns of the batches that [`take`](Self::take) gives.
    working: SchemaRef,
    loses_index: bool,
    /// How many columns Parquet sees, with each geometry as one.
    pub leaves: usize,
    pub budget: Budget,
}

impl Table {
    pub(super) fn new(given: SchemaRef, options: &WriteOptions) -> Result<Table> {
        limits::check(given.fields())?;
        let strands = Strand::all(given.fields());
        let fields = strands.iter().map(|strand| strand.field.clone());
        let schema = Arc::new(Schema::new_with_metadata(
            fields.collect::<Vec<_>>(),
            given.metadata().clone(),
        ));
        let primary = primary_column(&schema).ok_or_else(|| {
            Error::argument("there is no geometry column: none is binary with the `geoarrow.wkb` extension type")
        })?;
        let mut names = HashSet::new();
        if let Some(twice) = given.fields().iter().find(|field| !names.insert(field.name())) {
            return Err(Error::argument(format!("two columns are named `{}`", twice.name())));
        }
        let geometries: Vec<_> =
            (0..schema.fields().len()).filter(|&index| is_geometry(schema.field(index))).collect();
        for &index in &geometries {
            GeometryField::from_field(schema.field(index)).map_err(Error::argument)?;
        }
        let budget = Budget::new(options);
        let mut attributes = Vec::new();
        for (strands, field) in Strand::by_column(&strands).zip(given.fields()) {
            if is_geometry(field) {
                attributes.push(None);
                continue;
            }
            let columns = Strand::columns(strands, field, budget.categories())
                .map_err(|error| Error::from(error).in_column(field.name()))?;
            attributes.extend(columns.into_iter().map(Some));
        }
        let working = |(column, field): (&Option<Column>, &FieldRef)| {
            column.as_ref().map_or(&**field, Column::working).clone()
        };
        let working: Vec<_> = attributes.iter().zip(schema.fields()).map(working).collect();
        let (mut given, moves_rows) = (
            given.as_ref().clone(),
            options.sort != Sort::None || options.max_file_size.is_some() || options.append,
        );
        let loses_index = moves_rows && pandas::RangeIndex::of(&given).is_some();
        if moves_rows {
            pandas::forget_range(&mut given);
        }
        let leaves_of =
            |own: &Option<Column>| own.as_ref().map_or(1, |own| leaf_count(own.stored()));
        let leaves = attributes.iter().map(leaves_of).sum();
        Ok(Table {
            given: given.into(),
            strands,
            schema,
            primary,
            geometries,
            attributes,
            working: Schema::new(working).into(),
            loses_index,
            leaves,
            budget,
        })
    }

    /// The caller's schema, with these fields in the place of the strands' own.
    pub(super) fn joined(&self, fields: Vec<Field>) -> Result<Schema> {
        let fields = Strand::join_fields(&self.strands, self.given.fields(), fields)?;
        Ok(Schema::new_with_metadata(fields, self.given.metadata().clone()))
    }

    /// Those of a row group whose columns are in the shares that they have in `rows`.
    pub(super) fn limits(&self, rows: usize, column_bytes: &[usize]) -> Limits {
        self.budget.limits(self.leaves, rows, column_bytes)
    }

    /// A column's type in a spilled run.
    pub(super) fn shelved_type(&self, column: usize) -> &DataType {
        self.attributes[column]
            .as_ref()
            .map_or(&DataType::LargeBinary, |own| own.working().data_type())
    }

    /// Checked rows, with their attributes in the form that is stored.
    pub(super) fn take(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        let mut arrays = Strand::arrays(&self.strands, batch.columns())?;
        for (array, column) in arrays.iter_mut().zip(&mut self.attributes) {
            let Some(column) = column else { continue };
            *array = (column.take(array))
                .map_err(|error| Error::from(error).in_column(column.working().name()))?;
        }
        RecordBatch::try_new(self.working.clone(), arrays).map_err(Error::data)
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let index = "the pandas range index would not fit the moved rows, so it is left out";
        let mut warnings: Vec<_> =
            self.attributes.iter().flatten().filter_map(Column::warning).collect();
        warnings.dedup();
        warnings.extend(self.loses_index.then(|| index.to_owned()));
        warnings
    }

    pub(super) fn check(&self, batch: &RecordBatch) -> Result<()> {
        let (fields, given) = (self.given.fields(), batch.schema_ref().fields());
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
