//! A sorted run in a temporary file, as blocks of whole rows.
//!
//! A block holds each row's [`Row`] record, and then each column's array.

use std::ops::Range;

use arrow_schema::DataType;
use rayon::prelude::*;
use sfc::Key;
use spq_storage::{SpillFile, SpillRange};
use tracing::trace_span;

use crate::write::budget::Budget;
use crate::write::buffer::{Buffer, BufferedArray, BufferedColumn, Row, Selection};
use crate::write::schema::WriteSchema;
use crate::write::size::Size;
use crate::{Result, WriteOptions};

pub(crate) type Run = Vec<SpillBlock>;

/// What stays in memory of some neighbouring rows of a run.
pub(crate) struct SpillBlock {
    location: SpillRange,
    pub first_key: Key,
    pub size: Size,
    /// What its columns take once they are loaded.
    pub loaded_bytes: usize,
}

/// Writes runs and reads their blocks back.
pub(crate) struct RunStore {
    file: SpillFile,
    schema: WriteSchema,
    pub budget: Budget,
    options: WriteOptions,
}

impl RunStore {
    /// No file is made until a run is written.
    pub(crate) fn new(schema: &WriteSchema, budget: Budget, options: &WriteOptions) -> RunStore {
        let file = SpillFile::new(options.temp_store());
        RunStore { file, schema: schema.clone(), budget, options: options.clone() }
    }

    /// Writes the rows of `buffer` in `order`, with the blocks made on all cores.
    pub(crate) fn write(&self, buffer: &Buffer, order: &[u32]) -> Result<Run> {
        let block_bytes = self.budget.block();
        let blocks = buffer.slices(order, block_bytes, |size| self.budget.while_sorting(size));
        let columns = BufferedColumn::all(&self.schema, buffer);
        let blocks_per_task = blocks.len() / self.budget.at_once(block_bytes);
        let write = |order: &&[u32]| self.write_block(buffer, &columns, order);
        blocks.par_iter().with_min_len(blocks_per_task).map(write).collect()
    }

    fn write_block(
        &self,
        buffer: &Buffer,
        columns: &[BufferedColumn],
        order: &[u32],
    ) -> Result<SpillBlock> {
        let _parallel = trace_span!("spill").entered();
        self.options.check_cancelled()?;
        let (rows, selection) = (buffer.rows(order), Selection::new(buffer, order));
        let size: Size = rows.iter().map(Row::size).sum();
        let mut bytes = Vec::with_capacity(Row::BYTES * size.rows + size.bytes);
        for row in &rows {
            bytes.extend_from_slice(row.to_words().as_flattened());
        }
        let mut saved_bytes = 0;
        for column in columns {
            saved_bytes += column.compact(&selection)?.serialize(&mut bytes)?;
        }
        Ok(SpillBlock {
            location: self.file.put(&bytes)?,
            first_key: Key::new(&rows[0], self.options.sort.curve().unwrap_or_default()),
            size,
            loaded_bytes: bytes.len() + saved_bytes - Row::BYTES * size.rows,
        })
    }

    /// Adds the rows of `block` that `wanted` picks to `buffer`. If it picks none, the columns are not read.
    pub(crate) fn load(
        &self,
        block: &SpillBlock,
        wanted: impl FnOnce(&[Row]) -> Range<usize>,
        buffer: &mut Buffer,
    ) -> Result<()> {
        let columns_start = (Row::BYTES * block.size.rows) as u64;
        let records = self.file.get(&block.location.part(0..columns_start))?;
        let rows: Vec<_> =
            records.as_chunks().0.as_chunks().0.iter().map(Row::from_words).collect();
        let wanted = wanted(&rows);
        if wanted.is_empty() {
            return Ok(());
        }
        let bytes = self.file.get(&block.location.part(columns_start..block.location.size()))?;
        let (mut rest, mut columns) = (&bytes[..], Vec::new());
        for (index, field) in self.schema.working.fields().iter().enumerate() {
            let is_geometry = self.schema.geometries.contains(&index);
            let data_type = if is_geometry { &DataType::LargeBinary } else { field.data_type() };
            columns.push(BufferedArray::deserialize(&mut rest, data_type)?.slice(wanted.clone()));
        }
        buffer.push_measured(&rows[wanted], columns);
        Ok(())
    }
}
