//! The interface of a format's writer.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{FieldRef, SchemaRef};
use geoschema::arrow::GeometryField;
use geoschema::{Columns, GeometryRef, GeometryType};

use crate::report::Warnings;
use crate::{Result, WriteOptions};

/// One format's writer.
pub(crate) trait Sink: Send {
    /// Writes a batch. `first_row` is the position of its first row in the whole output, from 0.
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()>;
    fn finish(self: Box<Self>) -> Result<()>;
}

/// What every format's writer is given: the schema, the options, and a place for warnings.
#[derive(Clone)]
pub(crate) struct Layer {
    /// The output's file name with no extension.
    pub name: String,
    pub schema: SchemaRef,
    pub primary: usize,
    pub geometry: GeometryField,
    pub options: WriteOptions,
    pub warnings: Arc<Warnings>,
}

impl Layer {
    /// Every column but the primary geometry, with its position.
    pub(crate) fn attributes(&self) -> impl Iterator<Item = (usize, &FieldRef)> {
        self.schema.fields().iter().enumerate().filter(|(index, _)| *index != self.primary)
    }

    pub(crate) fn warn_of_text(&self, format: &str, field: &FieldRef) {
        self.warnings
            .add(format!("{format} has no type for `{}`, so it is written as text", field.name()));
    }

    pub(crate) fn warn_of_mixed_dims(&self, format: &str, types: &BTreeSet<GeometryType>) {
        if types.iter().any(|ty| Some(ty.dims) != types.first().map(|first| first.dims)) {
            self.warnings.add(format!("in {format} all geometries have the same dimensions, so a missing Z is 0 and a missing M is no value"));
        }
    }

    pub(crate) fn warn_of_empties(&self, format: &str, columns: &Columns) {
        fn has_empty(geometry: GeometryRef) -> bool {
            geometry.is_empty() || geometry.members().any(has_empty)
        }
        // With no nested members, a geometry is empty only if a row has no parts or a part has no
        // coordinates.
        let raw = columns.as_raw();
        let repeats = |ends: &[u32]| ends.array_windows().fold(false, |any, [a, b]| any | (a == b));
        if raw.shapes.is_empty() && !repeats(&raw.part_offsets) && !repeats(&raw.coord_offsets) {
            return;
        }
        let rows = columns.iter().flatten().filter(|&geometry| has_empty(geometry)).count();
        self.warnings.add_rows(format!("{format} has no empty geometries, so they are written as null and empty members are left out"), rows);
    }

    pub(crate) fn warn_of_lost_edges_and_epoch(&self, format: &str) {
        if let Some(edges) = &self.geometry.edges {
            self.warnings.add(format!("{format} cannot say that edges are {edges}"));
        }
        if let Some(epoch) = self.geometry.epoch {
            self.warnings.add(format!("{format} cannot hold the coordinate epoch {epoch}"));
        }
    }
}
