//! Arrays to pages, by the `parquet` crate.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{Field, Schema};
use parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::TypePtr;
use rayon::prelude::*;

use super::Chunk;
use crate::tree::root_of;
use crate::{Result, group_by_weight, own_bytes, row_bytes};

/// This many values are worth another task.
const TASK_VALUES: usize = 4096;
/// Long rows are written at most so many pages' worth at once.
const STEP_PAGES: usize = 16;
const LONG_ROW_BYTES: usize = 256;

/// The `parquet` crate's writers for a column's leaves.
pub(super) struct Writers {
    field: Field,
    leaves: Vec<ArrowColumnWriter>,
    /// The leaves that get values, if not all do.
    pub only: Option<Vec<usize>>,
    step_bytes: usize,
}

pub(super) fn leaf_writers(
    field: &Field,
    stored: TypePtr,
    properties: WriterProperties,
) -> Result<Vec<ArrowColumnWriter>> {
    // They come only from a file writer, whose properties they take.
    let file = SerializedFileWriter::new(std::io::sink(), root_of(stored)?, Arc::new(properties))?;
    let factory =
        ArrowRowGroupWriterFactory::try_new(&file, Arc::new(Schema::new(vec![field.clone()])))?;
    Ok(factory.create_column_writers(0)?)
}

impl Writers {
    pub(super) fn new(
        field: Field,
        stored: TypePtr,
        properties: WriterProperties,
    ) -> Result<Writers> {
        let step_bytes = STEP_PAGES * properties.data_page_size_limit();
        let leaves = leaf_writers(&field, stored, properties)?;
        Ok(Writers { field, leaves, only: None, step_bytes })
    }

    /// The crate sizes its steps by the first of every 1,024 values, so long ones after short ones would
    /// all land in one page, or in the dictionary.
    pub(super) fn write(&mut self, array: &ArrayRef) -> Result<()> {
        if own_bytes(array) <= self.step_bytes {
            return self.write_step(array);
        }
        let long = |bytes: usize| if bytes >= LONG_ROW_BYTES { bytes as f64 } else { 0.0 };
        let steps = group_by_weight(
            row_bytes(array.len(), [array]).into_iter().map(long),
            self.step_bytes as f64,
        );
        steps.into_iter().try_for_each(|rows| self.write_step(&array.slice(rows.start, rows.len())))
    }

    fn write_step(&mut self, array: &ArrayRef) -> Result<()> {
        let leaves = compute_leaves(&self.field, array)?;
        let leaves_a_task = TASK_VALUES / array.len().max(1) + 1;
        let is_wanted = |leaf: &usize| self.only.as_ref().is_none_or(|only| only.contains(leaf));
        let writers = self.leaves.par_iter_mut().zip(leaves).with_min_len(leaves_a_task);
        let wanted = writers.enumerate().filter(|(leaf, _)| is_wanted(leaf));
        Ok(wanted.try_for_each(|(_, (writer, leaf))| writer.write(&leaf))?)
    }

    pub(super) fn close(self) -> Result<Vec<Chunk>> {
        self.leaves.into_iter().map(|writer| Ok(Chunk::FromArrow(writer.close()?))).collect()
    }
}
