//! The columns that a writer takes. They are fixed once the writer is made.

use std::collections::HashSet;

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};
use geoschema::arrow::{GeometryField, is_geometry, primary_column};

use crate::{Error, Result};

#[derive(Clone)]
pub(super) struct WriteSchema {
    /// The caller's columns.
    pub given: SchemaRef,
    /// The same columns, in the types in which they are buffered and encoded.
    pub working: SchemaRef,
    /// The position of the geometry column that is sorted and indexed.
    pub primary: usize,
    /// The positions of all geometry columns.
    pub geometries: Vec<usize>,
    /// How many leaves the columns have, with each geometry column as one.
    pub leaves: usize,
}

/// The positions of the primary geometry column and of all of them, unless `schema` cannot be written.
pub(super) fn geometry_columns(schema: &Schema) -> Result<(usize, Vec<usize>)> {
    let primary = primary_column(schema).ok_or_else(|| {
        Error::argument(
            "there is no geometry column: none is binary with the `geoarrow.wkb` extension type",
        )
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
    Ok((primary, geometries))
}

impl WriteSchema {
    pub(super) fn name(&self, column: usize) -> &str {
        self.working.field(column).name()
    }

    /// Refuses a batch whose columns are not the given ones.
    pub(super) fn check(&self, batch: &RecordBatch) -> Result<()> {
        let (expected, actual) = (self.given.fields(), batch.schema_ref().fields());
        if expected.len() != actual.len() {
            return Err(Error::argument(format!(
                "a batch has {} columns and the schema {}",
                actual.len(),
                expected.len()
            )));
        }
        for ((field, actual), array) in expected.iter().zip(actual).zip(batch.columns()) {
            let cause = if field.name() != actual.name() || field.data_type() != actual.data_type()
            {
                format!(
                    "a batch has `{}` of type {} here, not {}",
                    actual.name(),
                    actual.data_type(),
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
