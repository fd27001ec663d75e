//! The schema that a writer takes.

use std::collections::HashSet;

use arrow_array::RecordBatch;
use arrow_schema::{Fields, Schema, SchemaRef};
use geoschema::arrow::{GeometryField, is_geometry, primary_column};

use crate::{Error, Result};

#[derive(Clone)]
pub(super) struct Table {
    pub schema: SchemaRef,
    pub primary: usize,
    /// The positions of all geometry columns.
    pub geometries: Vec<usize>,
}

impl Table {
    pub(super) fn new(schema: SchemaRef) -> Result<Table> {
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
        // The order of a dictionary's entries is not stored, so the file must not claim that it means anything.
        let fields: Fields = schema
            .fields()
            .iter()
            .map(|field| field.as_ref().clone().with_dict_is_ordered(false))
            .collect();
        let schema = Schema::new_with_metadata(fields, schema.metadata().clone()).into();
        Ok(Table { schema, primary, geometries })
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
