//! Ordinary Parquet columns, decoded by the `parquet` crate from pages that have been fetched.

use std::sync::Arc;

use arrow_array::ArrayRef;
use spq_columns::Dictionaries;
use spq_pages::{Decoder, Rows};
use spq_storage::Fetched;

use super::index::GroupIndex;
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
    let decoder = Decoder::new(&file.decoding.parquet, &file.decoding.decoded, columns)
        .map_err(Error::damaged)?;
    let read = |rows: Rows| {
        let reader = decoder.read(index, &|_| fetched.clone(), &rows, rows.count());
        let batch = reader.map_err(Error::damaged)?.next().transpose().map_err(Error::damaged)?;
        batch
            .filter(|batch| batch.num_rows() == rows.count())
            .ok_or_else(|| Error::damaged("a column has too few rows"))
    };
    let batches =
        index.islands(&decoder.leaves, rows).into_iter().map(read).collect::<Result<Vec<_>>>()?;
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
