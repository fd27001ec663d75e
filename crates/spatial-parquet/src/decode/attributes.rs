//! Attributes, and portable geometry: ordinary Parquet columns, decoded by the `parquet` crate from pages that have been fetched.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::ArrayRef;
use spq_columns::{Dictionaries, Part, Unit, with_inherited_nulls};
use spq_pages::{Decoder, Rows};
use spq_ranges::{Fetched, contain_panic};

use super::index::GroupIndex;
use super::task_size::stored;
use crate::{Error, Result};

/// Decoding this many values is worth a job of its own.
const JOB_VALUES: f64 = 8192.0;
/// About the most jobs for the columns of one task.
const MOST_JOBS: f64 = 16.0;
/// Starting a leaf's reader and finding the first row in its page take as long as decoding this many values.
const LEAF_VALUES: usize = 1 << 10;
/// Each leaf's reader holds a page and a dictionary, so only about this many are read at once.
const LEAVES_AT_ONCE: usize = 256;

/// Decodes some neighbouring columns.
pub(crate) type ColumnJob = Box<dyn FnOnce() -> Result<Vec<ArrayRef>> + Send>;
/// The results of some jobs, in their order.
pub(crate) type JobResults = Box<dyn Iterator<Item = Result<Vec<ArrayRef>>>>;

/// How a driver lends its threads to a task that has many columns.
pub(crate) trait Executor {
    /// How many threads may run jobs, the caller's included.
    fn threads(&self) -> usize;

    /// Starts the jobs. The caller may do other work before it takes their results.
    fn start(&self, jobs: Vec<ColumnJob>) -> JobResults;
}

/// Starts to [`read`] columns, in several jobs if there is much to do and the executor has threads.
pub(crate) fn start(
    index: &Arc<GroupIndex>,
    fetched: &Arc<Fetched>,
    columns: &[usize],
    rows: &Rows,
    executor: &dyn Executor,
) -> JobResults {
    let of_leaf = |leaf: usize| {
        let bytes: f64 = index.spans_of(leaf, rows).map(|span| stored(&span)).sum();
        (LEAF_VALUES + rows.count()) as f64 + bytes / 2.0
    };
    let work: Vec<f64> =
        columns.iter().map(|&column| index.file.data_leaves(column).map(of_leaf).sum()).collect();
    let all: f64 = work.iter().sum();
    let is_shared = executor.threads() > 1 && all >= 2.0 * JOB_VALUES;
    let most = if is_shared { JOB_VALUES.max(all / MOST_JOBS) } else { f64::INFINITY };
    let job = |group: Range<usize>| -> ColumnJob {
        let (index, fetched, columns, rows) =
            (index.clone(), fetched.clone(), columns[group].to_vec(), rows.clone());
        Box::new(move || contain_panic(|| read(&index, &fetched, &columns, &rows)))
    };
    executor.start(spq_columns::group_by_weight(work, most).into_iter().map(job).collect())
}

/// The `rows` of top-level `columns`, which must rise.
pub(crate) fn read(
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
    for units in units.chunks((LEAVES_AT_ONCE * units.len()).div_ceil(leaves.len().max(1))) {
        let decoder =
            Decoder::new(&file.decoding.parquet, &file.decoding.decoded, &Unit::leaves(units))
                .map_err(Error::damaged)?;
        for (rows, parts) in row_sets.iter().zip(&mut parts) {
            let reader = decoder.read(
                index,
                &|leaf| index.page_reader(leaf, fetched.clone()),
                rows,
                rows.count(),
            );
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
