//! Converts the caller's batches to the working schema, and learns their categories on the way.

use arrow_array::RecordBatch;
use arrow_schema::{Field, FieldRef, Schema, SchemaRef};
use geoschema::arrow::is_geometry;
use spq_columns::{Column, Strand, leaf_count, limits, pandas};

use super::budget::max_category_bytes;
use super::schema::{WriteSchema, geometry_columns};
use crate::{Error, Result, Sort, WriteOptions};

pub(super) struct Table {
    pub schema: WriteSchema,
    pub strands: Vec<Strand>,
    /// By column: `None` for geometry.
    pub attributes: Vec<Option<Column>>,
    loses_index: bool,
}

impl Table {
    pub(super) fn new(given: SchemaRef, options: &WriteOptions) -> Result<Table> {
        limits::check(given.fields())?;
        let strands = Strand::all(given.fields());
        let fields = strands.iter().map(|strand| strand.field.clone());
        let schema =
            Schema::new_with_metadata(fields.collect::<Vec<_>>(), given.metadata().clone());
        geometry_columns(&given)?;
        let primary = geoschema::arrow::primary_column(&schema).unwrap_or_default();
        let geometries =
            (0..strands.len()).filter(|&index| is_geometry(schema.field(index))).collect();
        let mut attributes = Vec::new();
        for (strands, field) in Strand::by_column(&strands).zip(given.fields()) {
            if is_geometry(field) {
                attributes.push(None);
                continue;
            }
            let columns = Strand::columns(strands, field, max_category_bytes(options))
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
        let (given, working) = (given.into(), Schema::new(working).into());
        let schema = WriteSchema { given, working, primary, geometries, leaves };
        Ok(Table { schema, strands, attributes, loses_index })
    }

    /// The caller's schema, with these fields in the place of the strands' own.
    pub(super) fn joined(&self, fields: Vec<Field>) -> Result<Schema> {
        let fields = Strand::join_fields(&self.strands, self.schema.given.fields(), fields)?;
        Ok(Schema::new_with_metadata(fields, self.schema.given.metadata().clone()))
    }

    /// Checked rows, with their attributes in the form that is stored.
    pub(super) fn convert(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        let mut arrays = Strand::arrays(&self.strands, batch.columns())?;
        for (array, column) in arrays.iter_mut().zip(&mut self.attributes) {
            let Some(column) = column else { continue };
            *array = (column.take(array))
                .map_err(|error| Error::from(error).in_column(column.working().name()))?;
        }
        RecordBatch::try_new(self.schema.working.clone(), arrays).map_err(Error::data)
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let index = "the pandas range index would not fit the moved rows, so it is left out";
        let mut warnings: Vec<_> =
            self.attributes.iter().flatten().filter_map(Column::warning).collect();
        warnings.dedup();
        warnings.extend(self.loses_index.then(|| index.to_owned()));
        warnings
    }
}
