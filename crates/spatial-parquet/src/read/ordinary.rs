//! Ordinary Parquet columns, decoded by the `parquet` crate from pages that have been fetched.

use std::sync::Arc;

use arrow_array::ArrayRef;
use spq_columns::{Dictionaries, Part, Unit, with_inherited_nulls};
use spq_jobs::OrderedQueue;
use spq_pages::{Decoder, Rows};
use spq_storage::{Fetched, contain_panic};

use super::index::GroupIndex;
use super::weight::stored;
use crate::{Error, Result};

/// Values that are worth another thread.
const BAND_VALUES: f64 = 8192.0;
const MOST_BANDS: f64 = 16.0;
/// Starting a leaf's reader and finding the first row in its page take as long as so many values.
const LEAF_VALUES: usize = 1 << 10;
/// Each leaf's reader holds a page and a dictionary, so only about this many are read at once.
const LEAVES_IN_A_TURN: usize = 256;

/// Columns that are being [`read`] in bands, on other threads if there is much to do.
///
/// Waiting in rayon instead, a thread might take up the very job that waits for its result.
pub(super) struct Bands(OrderedQueue<Result<Vec<ArrayRef>>>);

impl Bands {
    pub(super) fn start(
        index: &Arc<GroupIndex>,
        fetched: &Arc<Fetched>,
        columns: &[usize],
        rows: &Rows,
        threads: usize,
    ) -> Bands {
        let of_leaf = |leaf: usize| {
            let bytes: f64 = index.spans_of(leaf, rows).map(|span| stored(&span)).sum();
            (LEAF_VALUES + rows.count()) as f64 + bytes / 2.0
        };
        let work: Vec<f64> = columns
            .iter()
            .map(|&column| index.file.data_leaves(column).map(of_leaf).sum())
            .collect();
        let all: f64 = work.iter().sum();
        let is_shared = threads > 1 && all >= 2.0 * BAND_VALUES;
        let most = if is_shared { BAND_VALUES.max(all / MOST_BANDS) } else { f64::INFINITY };
        let mut jobs = OrderedQueue::new(threads);
        for band in spq_columns::group_by_weight(work, most) {
            let (index, fetched, band, rows) =
                (index.clone(), fetched.clone(), columns[band].to_vec(), rows.clone());
            jobs.push(move || {
                let _parallel = tracing::trace_span!("decode").entered();
                contain_panic(|| read(&index, &fetched, &band, &rows))
            });
        }
        Bands(jobs)
    }

    pub(super) fn finish(mut self) -> Result<Vec<ArrayRef>> {
        let mut arrays = Vec::new();
        while self.0.pending() > 0 {
            arrays.extend(self.0.pop().ok_or_else(|| Error::data("a decoding thread was lost"))??);
        }
        Ok(arrays)
    }
}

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
    let units =
        |&column: &usize| Unit::of_column(&file.decoding.decoded[column], file.data_leaves(column));
    let units: Vec<_> = columns.iter().flat_map(units).collect();
    let leaves = Unit::leaves(&units);
    let row_sets = index.split_at_skipped_pages(&leaves, rows);
    let mut parts: Vec<Vec<Part>> = row_sets.iter().map(|_| Vec::new()).collect();
    for units in units.chunks((LEAVES_IN_A_TURN * units.len()).div_ceil(leaves.len().max(1))) {
        let decoder =
            Decoder::new(&file.decoding.parquet, &file.decoding.decoded, Unit::leaves(units))
                .map_err(Error::damaged)?;
        for (rows, parts) in row_sets.iter().zip(&mut parts) {
            let reader = decoder.read(index, &|_| fetched.clone(), rows, rows.count());
            let batch =
                reader.map_err(Error::damaged)?.next().transpose().map_err(Error::damaged)?;
            let batch = batch
                .filter(|batch| batch.num_rows() == rows.count())
                .ok_or_else(|| Error::damaged("a column has too few rows"))?;
            parts.extend(Part::of_batch(with_inherited_nulls(batch)?, units[0].shared));
        }
    }
    let batches = parts.iter().map(|parts| Part::join(parts)).collect::<Result<Vec<_>, _>>()?;
    let whole = |(position, &column): (usize, &usize)| {
        let field = file.decoding.schema.field(column);
        let pieces =
            batches.iter().map(|batch| file.decoding.restore(column, &batch[position].array));
        let joined = pieces.collect::<Result<Vec<_>, _>>().and_then(|pieces| match &pieces[..] {
            [only] => Ok(only.clone()),
            pieces => Dictionaries::concat(field, pieces),
        });
        joined.map_err(|error| Error::from(error).in_column(field.name()))
    };
    columns.iter().enumerate().map(whole).collect()
}
