//! Deletes rows by rewriting the files that hold them.

use std::path::Path;
use std::sync::Arc;

use arrow_array::BooleanArray;
use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_buffer::BooleanBufferBuilder;
use arrow_select::filter::filter_record_batch;
use spatial_parquet::Reader;
use spq_columns::{Trimmer, forget_values};
use spq_select::{Parts, parts};
use spq_storage::{Change, Found, Listing};

use super::edit::{
    DECODED_GROWTH, Edited, Tick, Written, all_rows, begin_existing, commit, run_jobs, write_all,
    writer, writers_memory, writing_like,
};
use crate::{Error, Options, Result, Table};

const NUMBERS: &str = "spatial_parquet:row";

/// A file that has selected rows.
pub(super) struct Hit {
    file: Found,
    bytes: u64,
    /// For each of its rows: whether it stays.
    kept: BooleanArray,
}

/// The files with rows that the options' query selects, and that query's warnings.
pub(super) fn find(
    listing: Listing,
    path: &Path,
    options: &Options,
) -> Result<(Vec<Hit>, Vec<String>)> {
    let (table, files) = Table::of_listing(listing, path, options)?;
    let numbers = Parts {
        columns: Some(Vec::new()),
        without_geometry: true,
        number_column: Some(NUMBERS.to_owned()),
        ..table.query.clone()
    };
    let mut scan = Table::new(table.opened.clone(), numbers)?.scan();
    let (mut hits, mut end, mut waiting) = (Vec::new(), 0, Vec::new().into_iter().peekable());
    for file in files {
        let info = Reader::try_from(&file)?.info();
        let (start, mut kept) = (end, BooleanBufferBuilder::new(0));
        end += info.rows;
        // The numbers rise through the files in order.
        loop {
            while let Some(row) = waiting.next_if(|&row: &u64| row < end) {
                kept.append_n((row - start) as usize - kept.len(), true);
                kept.append(false);
            }
            if waiting.peek().is_some() {
                break;
            }
            let Some(batch) = scan.next().transpose()? else { break };
            waiting = batch
                .column(0)
                .as_primitive::<UInt64Type>()
                .values()
                .to_vec()
                .into_iter()
                .peekable();
        }
        if !kept.is_empty() {
            kept.append_n(info.rows as usize - kept.len(), true);
            hits.push(Hit { file, bytes: info.bytes, kept: kept.finish().into() });
        }
    }
    Ok((hits, scan.warnings()))
}

fn rewrite(change: &Change, Hit { file, kept, .. }: &Hit, options: &Options) -> Result<Written> {
    let reader = Reader::try_from(file)?;
    // No dictionary or list of categories may keep a deleted row's value.
    let mut schema = reader.schema();
    forget_values(Arc::make_mut(&mut schema));
    let mut trimmer = Trimmer::new(schema.clone(), true).spilling();
    let (mut scan, mut position) = (reader.scan(&all_rows(options))?, 0);
    let mut next_kept = || {
        let Some(batch) = scan.next().transpose()? else { return Ok(None) };
        let mask = kept.slice(position, batch.num_rows());
        position += batch.num_rows();
        Ok::<_, Error>(Some(filter_record_batch(&batch, &mask).map_err(spq_columns::Error::from)?))
    };
    let writing = writing_like(&reader.info(), options).memory(writers_memory(options));
    let batches = std::iter::from_fn(|| trimmer.next_from(&mut next_kept).transpose());
    write_all(writer(change, change.folder_of(file), schema, &writing)?, batches)
}

/// Takes the selected rows out of their files. Unless the change `has_other_files`, one file stays even with no
/// rows, so that the folder keeps its columns.
pub(super) fn remove(
    change: &mut Change,
    hits: &[Hit],
    has_other_files: bool,
    path: &Path,
    options: &Options,
    tick: Tick,
) -> Result<Edited> {
    hits.iter().try_for_each(|hit| change.remove(&hit.file))?;
    let mut jobs: Vec<_> = hits.iter().filter(|hit| hit.kept.true_count() > 0).collect();
    if jobs.is_empty() && !has_other_files && hits.len() == change.listing().files.len() {
        jobs.extend(hits.last());
    }
    let bytes = |hit: &&Hit| (hit.bytes as usize).saturating_mul(DECODED_GROWTH);
    let written = run_jobs(path, options, &jobs, bytes, |hit| rewrite(change, hit, options), tick)?;
    Ok(Edited {
        deleted: hits.iter().map(|hit| hit.kept.false_count() as u64).sum(),
        files_removed: hits.len(),
        files_written: written.files,
        warnings: written.warnings,
    })
}

/// Deletes from a folder the rows that the options' [query](Options::query) selects, as one change. Only the files
/// that hold such rows are rewritten. `goes_on` is called now and then, and stops the work by returning false.
pub fn delete(
    folder: impl AsRef<Path>,
    options: &Options,
    mut goes_on: impl FnMut() -> bool,
) -> Result<Edited> {
    let (path, query) = (folder.as_ref(), parts(&options.query));
    if query.bbox.is_none() && query.mask.is_none() && query.filter.is_none() {
        return Err(Error::Usage(
            "say which rows to delete, with --where, --bbox or --intersects".to_owned(),
        ));
    }
    if query.limit.is_some()
        || query.uses_numbers()
        || query.page_step > 1
        || query.row_group.is_some()
    {
        return Err(Error::Usage(
            "rows cannot be deleted by position, since a second run would delete others".to_owned(),
        ));
    }
    let mut change = begin_existing(path)?;
    let (hits, warnings) = find(change.listing(), path, options)?;
    let mut tick = || if goes_on() { Ok(()) } else { Err(Error::Interrupted) };
    let mut edited = remove(&mut change, &hits, false, path, options, &mut tick)?;
    if !hits.is_empty() {
        edited.warnings.extend(commit(change, path, options)?);
    }
    edited.warnings.extend(warnings);
    Ok(edited)
}
