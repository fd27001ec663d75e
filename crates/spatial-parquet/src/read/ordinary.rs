//! Ordinary Parquet columns, decoded by the `parquet` crate from pages that have been fetched.

use std::sync::Arc;

use arrow_array::ArrayRef;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowGroups};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};
use parquet::column::page::{PageIterator, PageReader};
use parquet::errors::Result as ParquetResult;
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};

use super::fetch::Fetched;
use super::index::GroupIndex;
use super::rows::Rows;
use crate::error::require;
use crate::{Error, Result};

/// The `rows` of top-level `columns`, which must rise.
pub(super) fn read(
    index: &GroupIndex,
    fetched: &Arc<Fetched>,
    columns: &[usize],
    rows: &Rows,
) -> Result<Vec<ArrayRef>> {
    if columns.is_empty() {
        return Ok(Vec::new());
    }
    let file = &index.file;
    let schema = file.metadata.file_metadata().schema_descr();
    let mask = ProjectionMask::roots(schema, columns.iter().copied());
    let levels = parquet_to_arrow_field_levels(schema, mask, Some(file.stored.fields()))
        .map_err(Error::damaged)?;
    let reader = ParquetRecordBatchReader::try_new_with_row_groups(
        &levels,
        &Pages { index, fetched },
        rows.count(),
        Some(rows.to_selection()),
    );
    let batch = reader.map_err(Error::damaged)?.next().transpose().map_err(Error::damaged)?;
    require(
        batch.as_ref().is_some_and(|batch| batch.num_rows() == rows.count()),
        "a column has too few rows",
    )?;
    Ok(batch.map(|batch| batch.into_parts().1).unwrap_or_default())
}

struct Pages<'a> {
    index: &'a GroupIndex,
    fetched: &'a Arc<Fetched>,
}

impl RowGroups for Pages<'_> {
    fn num_rows(&self) -> usize {
        self.index.rows()
    }

    fn column_chunks(&self, leaf: usize) -> ParquetResult<Box<dyn PageIterator>> {
        Ok(Box::new(OneChunk(Some(Box::new(self.index.page_reader(leaf, self.fetched)?)))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.index.metadata()))
    }

    fn metadata(&self) -> &ParquetMetaData {
        &self.index.file.metadata
    }
}

struct OneChunk(Option<Box<dyn PageReader>>);

impl Iterator for OneChunk {
    type Item = ParquetResult<Box<dyn PageReader>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}

impl PageIterator for OneChunk {}
