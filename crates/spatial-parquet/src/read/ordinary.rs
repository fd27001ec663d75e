//! Ordinary Parquet columns, decoded by the `parquet` crate from pages that have been fetched.

use std::sync::Arc;

use arrow_array::ArrayRef;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowGroups};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};
use parquet::column::page::{PageIterator, PageReader};
use parquet::errors::Result as ParquetResult;
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use spq_columns::Dictionaries;

use super::fetch::Fetched;
use super::index::GroupIndex;
use super::rows::Rows;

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
    let schema = &file.decoding.parquet;
    let mask = ProjectionMask::roots(schema, columns.iter().copied());
    let levels = parquet_to_arrow_field_levels(schema, mask, Some(&file.decoding.decoded))
        .map_err(Error::damaged)?;
    let leaves: Vec<_> = columns.iter().flat_map(|&column| file.data_leaves(column)).collect();
    let read = |rows: Rows| {
        let reader = ParquetRecordBatchReader::try_new_with_row_groups(
            &levels,
            &Pages { index, fetched },
            rows.count(),
            Some(rows.to_selection()),
        );
        let batch = reader.map_err(Error::damaged)?.next().transpose().map_err(Error::damaged)?;
        batch
            .filter(|batch| batch.num_rows() == rows.count())
            .ok_or_else(|| Error::damaged("a column has too few rows"))
    };
    let batches =
        islands(index, &leaves, rows).into_iter().map(read).collect::<Result<Vec<_>>>()?;
    let whole = |(position, &column): (usize, &usize)| {
        let field = file.decoding.schema.field(column);
        let pieces =
            batches.iter().map(|batch| file.decoding.restore(column, batch.column(position)));
        let joined = pieces.collect::<Result<Vec<_>, _>>().and_then(|pieces| match &pieces[..] {
            [only] => Ok(only.clone()),
            pieces => Dictionaries::concat(field, pieces),
        });
        joined.map_err(|error| Error::from(error).in_column(field.name()))
    };
    columns.iter().enumerate().map(whole).collect()
}

/// Parts `rows` wherever a whole page lies between them. The `parquet` crate may decode the rows
/// between those it is asked for, and such a page has not been fetched.
fn islands(index: &GroupIndex, leaves: &[usize], rows: &Rows) -> Vec<Rows> {
    let (mut islands, mut last_row) = (Vec::<Rows>::new(), None);
    for rows in rows.iter() {
        let skips_a_page = |last: usize| {
            leaves.iter().any(|&leaf| {
                index.pages_holding(leaf, last..rows.start + 1).is_some_and(|pages| pages.len() > 2)
            })
        };
        match islands.last_mut().filter(|_| !last_row.is_some_and(skips_a_page)) {
            Some(island) => island.push(rows.clone()),
            None => islands.push(Rows::from_iter([rows.clone()])),
        }
        last_row = Some(rows.end - 1);
    }
    islands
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
