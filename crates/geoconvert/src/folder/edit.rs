//! A change to a folder of Spatial Parquet, with the work that all such changes share.

use std::path::Path;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use spatial_parquet::{Info, Query, WriteOptions, Writer};
use spq_columns::group_by_weight;
use spq_jobs::concurrently;
use spq_select::{Parts, from_parts};
use spq_storage::{Change, Mode, as_url, display_name};

use crate::{Error, Options, Result};

/// A file's rows take about this many times its size in memory.
pub(super) const DECODED_GROWTH: usize = 16;
/// However small they are, no more files than this are written at once.
const MAX_JOBS_AT_ONCE: f64 = 64.0;

/// What [`delete`](crate::delete) or [`compact`](crate::compact) did.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Edited {
    /// Rows deleted.
    pub deleted: u64,
    /// Files taken out of the folder.
    pub files_removed: usize,
    /// Files written in their place.
    pub files_written: usize,
    /// What a user should know about the folder or the selection.
    pub warnings: Vec<String>,
}

/// What some writers wrote.
#[derive(Default)]
pub(super) struct Written {
    pub rows: u64,
    pub bytes: u64,
    pub files: usize,
    pub warnings: Vec<String>,
}

impl Written {
    pub(super) fn finish(writer: Writer) -> Result<Written> {
        let (warnings, summary) = (writer.warnings(), writer.finish()?);
        Ok(Written { rows: summary.rows, bytes: summary.bytes, files: summary.files, warnings })
    }

    pub(super) fn add(&mut self, other: Written) {
        self.rows += other.rows;
        self.bytes += other.bytes;
        self.files += other.files;
        for warning in other.warnings {
            if !self.warnings.contains(&warning) {
                self.warnings.push(warning);
            }
        }
    }
}

/// Asks whether to go on, and fails if not.
pub(crate) type Tick<'a> = &'a mut dyn FnMut() -> Result<()>;

/// A writer of files in `folder` below the change's own.
pub(super) fn writer(
    change: &Change,
    folder: &str,
    schema: SchemaRef,
    options: &WriteOptions,
) -> Result<Writer<'static>> {
    Ok(Writer::with_destination(change.parts_in(folder), schema, options.clone())?)
}

pub(super) fn write_all(
    mut writer: Writer,
    mut batches: impl Iterator<Item = Result<RecordBatch>>,
) -> Result<Written> {
    batches.try_for_each(|batch| Ok::<_, Error>(writer.write(&batch?)?))?;
    Written::finish(writer)
}

/// Runs jobs that each write some files. `bytes` gives what a job's rows take in memory. Small jobs run side by
/// side, and a large one has all threads and the writers' memory to itself.
pub(super) fn run_jobs<J: Sync>(
    path: &Path,
    options: &Options,
    jobs: &[J],
    bytes: impl Fn(&J) -> usize,
    work: impl Fn(&J) -> Result<Written> + Send + Sync,
    tick: Tick,
) -> Result<Written> {
    // A writer holds its rows a few times over while it encodes them.
    let (room, mut all) = (writers_memory(options) as f64 / 4.0, Written::default());
    let weights = jobs.iter().map(|job| (bytes(job) as f64).max(room / MAX_JOBS_AT_ONCE));
    for group in group_by_weight(weights, room) {
        for written in concurrently(jobs[group].iter().collect(), as_url(path).is_some(), &work) {
            all.add(written?);
        }
        tick()?;
    }
    Ok(all)
}

/// Half the budget. The rest is for rows that are being read, or that wait for their partition's turn.
pub(super) fn writers_memory(options: &Options) -> usize {
    options.budget() / 2
}

/// The options for files like those of `info`, as far as the caller has not chosen others.
pub(super) fn writing_like(info: &Info, options: &Options) -> WriteOptions {
    options.writing(options.sort.or(info.sort).unwrap_or_default()).like(info.layout, info.codec)
}

/// Reads all rows within the budget.
pub(super) fn all_rows(options: &Options) -> Query {
    from_parts(Parts { read_ahead: Some(options.spatial_read_ahead()), ..Parts::default() })
}

/// Begins a change to a folder that must have files.
pub(super) fn begin_existing(path: &Path) -> Result<Change> {
    if as_url(path).is_none() && path.is_file() {
        return Err(Error::Usage(format!(
            "{} is a file, and only a folder can be changed; `spq convert` with --where and --force rewrites a file",
            display_name(path)
        )));
    }
    let change = Change::begin(path, Mode::Append)?;
    if change.listing().files.is_empty() {
        return Err(spq_storage::nothing_at(display_name(path)).into());
    }
    Ok(change)
}

/// Returns a warning if the overviews could not be made. The rows are in place by then, and must not be written again.
pub(super) fn commit(mut change: Change, path: &Path, options: &Options) -> Result<Option<String>> {
    spq_storage::Destination::commit(&mut change)?;
    spatial_parquet::update_index(path);
    let updated = spatial_parquet::update_overviews(path, &options.writing(Default::default()));
    Ok(updated.err().map(|error| {
        format!("the overviews were not made, which `spq index --overviews` does: {error}")
    }))
}
