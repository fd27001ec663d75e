//! Merges a folder's small and overlapping files into well-sorted ones.

use std::collections::BTreeMap;
use std::path::Path;

use sfc::{Curve, Key};
use spatial_parquet::geoschema::arrow::WkbArray;
use spatial_parquet::geoschema::wkb::summarize;
use spatial_parquet::{Bbox, Query, Reader, Sort};
use spq_catalog::Catalog;
use spq_jobs::concurrently;
use spq_storage::{Change, Found, Listing, as_url, part_token};

use super::edit::{
    DECODED_GROWTH, Edited, Written, all_rows, begin_existing, commit, run_jobs, write_all, writer,
    writers_memory,
};
use crate::{Error, Options, Result};

const DEFAULT_FILE_BYTES: u64 = 256 << 20;
/// A file is small below this share of the limit. A writer fills every file but its last well beyond that.
const SMALL_SHARE: u64 = 4;

struct File {
    found: Found,
    bytes: u64,
    sort: Option<Sort>,
    /// The keys of its first and last rows, if it has rows and follows a curve.
    keys: Option<(Key, Key)>,
    is_empty: bool,
}

fn curve(sort: Option<Sort>) -> Option<Curve> {
    match sort? {
        Sort::Hilbert => Some(Curve::Hilbert),
        Sort::Z => Some(Curve::Z),
        _ => None,
    }
}

fn inspect(found: Found) -> Result<File> {
    let reader = Reader::try_from(&found)?;
    let (info, mut keys) = (reader.info(), Vec::new());
    if let Some((curve, last)) = curve(info.sort).zip(info.rows.checked_sub(1)) {
        for batch in reader.scan(&Query::new().geometry_only().rows([0, last]))? {
            for wkb in WkbArray::new(batch?.column(0)).iter().flat_map(WkbArray::iter) {
                let bbox = wkb
                    .and_then(|wkb| summarize(wkb).ok())
                    .map_or(Bbox::EMPTY, |summary| summary.bbox);
                keys.push(Key::new(&bbox.to_array(), curve));
            }
        }
    }
    // Rows that were sorted only in groups may end before they start.
    let keys =
        keys.first().copied().zip(keys.last().copied()).filter(|(first, last)| first <= last);
    Ok(File { found, bytes: info.bytes, sort: info.sort, keys, is_empty: info.rows == 0 })
}

/// Cuts files that are in the order of their first keys wherever no file reaches across.
fn overlapping(files: &[File]) -> Vec<&[File]> {
    let mut reach = None;
    let goes_on = |before: &File, next: &File| {
        reach = reach.max(before.keys.map(|(_, last)| last));
        before.is_empty || next.keys.map(|(first, _)| first) < reach
    };
    files.chunk_by(goes_on).collect()
}

/// The sets of one partition's files that are each to be merged. `files` are in the order of their first keys.
fn plan(files: &[File], sort: Sort, limit: u64) -> Vec<Vec<&File>> {
    let is_sorted = |file: &File| file.sort == Some(sort) && (file.keys.is_some() || file.is_empty);
    if !files.iter().all(is_sorted) {
        // R*-Grove has no keys, but the files of one change fit together.
        let token = |file: &File| part_token(&file.found.name).map(str::to_owned);
        let is_one_sort = curve(Some(sort)).is_none()
            && files.iter().all(|file| file.sort == Some(sort) && token(file) == token(&files[0]))
            && (files.len() == 1 || token(&files[0]).is_some());
        return if is_one_sort { Vec::new() } else { vec![files.iter().collect()] };
    }
    let is_good = |group: &&[File]| matches!(group, [only] if only.bytes >= limit / SMALL_SHARE);
    let groups = overlapping(files);
    let gains = |stretch: &&[&[File]]| {
        let bytes: u64 = stretch.iter().copied().flatten().map(|file| file.bytes).sum();
        stretch.iter().any(|group| group.len() > 1)
            || stretch.len() as u64 > bytes.div_ceil(limit / SMALL_SHARE)
    };
    // Only neighbours along the curve are merged, so that the new files overlap none that stay.
    groups
        .split(is_good)
        .filter(gains)
        .map(|stretch| stretch.iter().copied().flatten().collect())
        .collect()
}

fn merge(
    change: &Change,
    files: &[&File],
    sort: Sort,
    limit: u64,
    options: &Options,
) -> Result<Written> {
    let mut found: Vec<_> = files.iter().map(|file| file.found.clone()).collect();
    found.sort_by_key(|file| file.number);
    let folder = change.folder_of(&found[0]);
    for (number, file) in found.iter_mut().enumerate() {
        (file.number, file.folders) = (number, Vec::new());
    }
    let reader = Reader::try_from(&Catalog::of(Listing { files: found, ..Listing::default() }))?;
    let info = reader.info();
    let writing = options
        .writing(sort)
        .like(info.layout, info.codec)
        .max_file_size(limit)
        .memory(writers_memory(options));
    let batches = reader.scan(&all_rows(options))?.map(|batch| Ok(batch?));
    write_all(writer(change, folder, reader.schema(), &writing)?, batches)
}

/// Merges the small files of a folder, and those that overlap along the curve, into files of at most
/// [`max_file_size`](Options::max_file_size), which is 256 MiB by default. It is one change, and leaves good files
/// alone. `goes_on` is called now and then, and stops the work by returning false.
pub fn compact(
    folder: impl AsRef<Path>,
    options: &Options,
    mut goes_on: impl FnMut() -> bool,
) -> Result<Edited> {
    let (path, limit) =
        (folder.as_ref(), options.max_file_size.unwrap_or(DEFAULT_FILE_BYTES).max(SMALL_SHARE));
    let mut change = begin_existing(path)?;
    let Catalog { files, warnings, .. } = Catalog::of(change.listing());
    let mut partitions = BTreeMap::<String, Vec<File>>::new();
    for file in concurrently(files, as_url(path).is_some(), inspect) {
        let file = file?;
        partitions.entry(change.folder_of(&file.found).to_owned()).or_default().push(file);
    }
    partitions.values_mut().for_each(|files| files.sort_by_key(|file| file.keys));
    let largest_sorted = partitions
        .values()
        .flatten()
        .filter(|file| file.sort != Some(Sort::None))
        .max_by_key(|file| file.bytes);
    let sort = options.sort.or(largest_sorted.and_then(|file| file.sort)).unwrap_or_default();

    let jobs: Vec<_> = partitions.values().flat_map(|files| plan(files, sort, limit)).collect();
    jobs.iter().flatten().try_for_each(|file| change.remove(&file.found))?;
    let bytes = |files: &Vec<&File>| {
        files.iter().map(|file| file.bytes as usize).sum::<usize>().saturating_mul(DECODED_GROWTH)
    };
    let mut tick = || if goes_on() { Ok(()) } else { Err(Error::Interrupted) };
    let mut written = run_jobs(
        path,
        options,
        &jobs,
        bytes,
        |files| merge(&change, files, sort, limit, options),
        &mut tick,
    )?;
    if !jobs.is_empty() {
        written.warnings.extend(commit(change, path, options)?);
    }
    Ok(Edited {
        deleted: 0,
        files_removed: jobs.iter().map(Vec::len).sum(),
        files_written: written.files,
        warnings: [warnings, written.warnings].concat(),
    })
}
