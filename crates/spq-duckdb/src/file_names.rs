//! The column `filename`, which is made from the rows' numbers.

use std::sync::Arc;

use anyhow::{Context, Result};
use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_array::{RecordBatch, StringViewArray, UInt32Array};
use arrow_schema::{DataType, Field, Schema};
use spatial_parquet::{Query, Reader};

/// What a query must call its column of row numbers.
pub(crate) const NUMBERS: &str = "spatial_parquet:row";

pub(crate) fn field() -> Field {
    Field::new("filename", DataType::Utf8View, false)
}

pub(crate) struct FileNames {
    /// For each row group: the number of the row after its last, and its file.
    ends: Vec<u64>,
    names: StringViewArray,
    /// The column's position among those that DuckDB wants.
    place: usize,
}

impl FileNames {
    pub(crate) fn new(reader: &Reader, place: usize) -> Result<FileNames> {
        let groups = reader.row_groups(&Query::new())?;
        let ends = groups.iter().scan(0, |end, group| {
            *end += group.rows;
            Some(*end)
        });
        let names = StringViewArray::from_iter_values(groups.iter().map(|group| &group.file));
        Ok(FileNames { ends: ends.collect(), names, place })
    }

    /// The batch with names in the place of its last column, which is [`NUMBERS`].
    pub(crate) fn added_to(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let (mut fields, mut columns) =
            (batch.schema().fields().to_vec(), batch.columns().to_vec());
        let (_, numbers) = fields.pop().zip(columns.pop()).context("the rows have no numbers")?;
        let groups: UInt32Array = numbers
            .as_primitive::<UInt64Type>()
            .unary(|row| self.ends.partition_point(|&end| end <= row) as u32);
        fields.insert(self.place, Arc::new(field()));
        columns.insert(self.place, arrow_select::take::take(&self.names, &groups, None)?);
        Ok(RecordBatch::try_new(Schema::new(fields).into(), columns)?)
    }
}
