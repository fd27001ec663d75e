//! Prunes row groups and pages, and shares what is left among tasks.

use std::sync::Arc;

use geoschema::Bbox;
use spq_pages::{IndexLeaves, Rows};
use spq_select::{Predicate, Pruner};
use spq_storage::Counters;

use super::file::OpenFile;
use super::index::GroupIndex;
use super::recent::RecentIndexes;
use super::request::Request;
use super::task::Task;
use super::weight::Weights;
use crate::{Layout, Result};

/// A task is worth handing to a thread at this many geometry pages.
const TASK_PAGES: usize = 4;
/// Tasks with attributes run on to this many rows, or four times the pages, because each decodes the
/// dictionaries and the attribute pages at its ends afresh.
const TASK_ROWS: usize = 1 << 15;
/// A middling window or file is shared out too, in this many tasks, unless the attribute pages that are then
/// decoded twice would be much of the work.
const LEAST_TASKS: usize = 6;
const ATTRIBUTE_PAGE_ROWS: usize = 4096;
/// About the most stored bytes for one task, which bounds the memory of those in flight.
const TASK_BYTES: u64 = 1 << 20;
/// Under a limit on what is read ahead, this many tasks fit. Fewer do if each leaf would get so little that
/// starting its reader would be most of the work.
const USUAL_IN_FLIGHT: f64 = 12.0;
const LEAST_IN_FLIGHT: f64 = 3.0;
const TASK_LEAF_BYTES: usize = 32 << 10;
/// About how many times larger WKB is than its page.
const GEOMETRY_GROWTH: f64 = 16.0;
/// How many times over a portable vertex is held on its way through Arrow's lists.
const PORTABLE_COPIES: u64 = 4;

fn admits(request: &Request, bbox: Option<Bbox>) -> bool {
    request.region.as_ref().is_none_or(|region| region.admits(bbox))
}

/// Each share has a stretch of every row group's pages. They take turns at the first, which a small one has alone.
fn is_in_share(request: &Request, index: &GroupIndex) -> impl Fn(usize) -> bool + use<> {
    let (own, shares) = request.share.unwrap_or((0, 1));
    let first = crc32fast::hash(index.file.name().as_bytes()) as usize % shares + index.group;
    let pages = index.spans(index.file.boxes.paged).len();
    move |page| (first + page * shares / pages) % shares == own
}

/// A row group that the footer does not rule out.
pub(super) struct Survivor {
    pub group: usize,
    /// The number in the dataset of its first row.
    first_row: u64,
    /// What is left to test.
    predicate: Predicate,
}

pub(super) fn surviving_groups(file: &OpenFile, request: &Request) -> Result<Vec<Survivor>> {
    let predicate = match request.predicate.as_constant() {
        None => request.predicate.given(&request.folders.of_file(file.number)?),
        Some(_) => request.predicate.clone(),
    };
    let (pruner, mut next_row, mut survivors) =
        (Pruner(file.metadata.file_metadata()), file.first_row, Vec::new());
    for (group, metadata) in file.metadata.row_groups().iter().enumerate() {
        let first_row = next_row;
        next_row += metadata.num_rows() as u64;
        if request.row_group.is_none_or(|only| only == group)
            && request.wanted_among(first_row..next_row).count() > 0
            && admits(request, file.group_box(group))
        {
            survivors.push(Survivor {
                group,
                first_row,
                predicate: pruner.in_group(&predicate, metadata),
            });
        }
    }
    survivors.retain(|survivor| survivor.predicate.as_constant() != Some(false));
    Ok(survivors)
}

pub(super) fn tasks(
    file: &Arc<OpenFile>,
    groups: Vec<Survivor>,
    request: &Request,
    recent: &RecentIndexes,
    counters: &Counters,
) -> Result<Vec<Task>> {
    let pruner = Pruner(file.metadata.file_metadata());
    let others =
        request.columns.iter().chain(&request.tested).filter(|&&column| column != file.primary);
    let mut other_leaves: Vec<usize> =
        others.flat_map(|&column| file.data_leaves(column)).collect();
    other_leaves.sort_unstable();
    other_leaves.dedup();
    let bounding = request.region.iter().flat_map(|_| file.boxes.leaves.concat());
    let wanted = IndexLeaves {
        locations: file.data_leaves(file.primary).chain(other_leaves.iter().copied()).collect(),
        statistics: bounding.chain(pruner.leaves(&request.predicate)).collect(),
    };
    let numbers: Vec<_> = groups.iter().map(|survivor| survivor.group).collect();
    let task_memory = ((other_leaves.len() * TASK_LEAF_BYTES) as f64)
        .clamp(request.read_ahead / USUAL_IN_FLIGHT, request.read_ahead / LEAST_IN_FLIGHT);
    let copies = if file.layout == Layout::Portable { PORTABLE_COPIES } else { 1 };
    let (mut tasks, page_vertices) = (Vec::new(), file.mean_page_vertices().saturating_mul(copies));
    // The index does not show which pages hold many copies of a shape, so memory is planned for the worst.
    let most_vertices = file.largest_page().saturating_mul(copies);
    // A task also holds a page as coordinates, on its way to WKB.
    let page_memory = GEOMETRY_GROWTH * file.largest_page() as f64;
    let most_stored = (request.read_ahead / LEAST_IN_FLIGHT / GEOMETRY_GROWTH) as u64;
    for (index, Survivor { first_row, predicate, .. }) in
        recent.load(file, &numbers, &wanted, counters)?.into_iter().zip(groups)
    {
        let candidates = request
            .wanted_among(first_row..first_row + index.rows() as u64)
            .and(&pruner.rows(&predicate, &index));
        let weights = Weights::new(&index, &other_leaves, task_memory / 4.0);
        // Even one page's rows may be too many for a task, if they are very wide.
        let mut add = |all: Rows, pages, stored: u64| {
            let (row_memory, mut parts) =
                (GEOMETRY_GROWTH * stored as f64 / all.count() as f64, Vec::new());
            weights.cut(all, task_memory, &mut parts);
            let mut next_row = 0;
            for (rows, attributes) in parts {
                let (index, predicate) = (index.clone(), predicate.clone());
                let memory = attributes + row_memory * rows.count() as f64 + page_memory;
                let end = rows.iter().last().map_or(0, |last| last.end);
                let counts_from = std::mem::replace(&mut next_row, end);
                tasks.push(Task { index, first_row, predicate, rows, pages, memory, counts_from });
            }
        };
        let size = |&leaf: &usize| {
            index.metadata().column(leaf).uncompressed_size().clamp(0, 1 << 48) as u64
        };
        let other_bytes_per_row = other_leaves.iter().map(size).sum::<u64>() / index.rows() as u64;
        let (mut rows, mut pages, mut stored, mut bytes) = (Rows::default(), 0, 0u64, 0u64);
        let scale = if file.fetcher.is_remote() { 8 } else { 1 };
        let is_in_share = is_in_share(request, &index);
        let spans = file
            .boxes
            .page_boxes(&index)
            .filter(|(span, bbox)| admits(request, *bbox) && candidates.touches(span.rows.clone()))
            .filter(|(span, _)| is_in_share(span.number));
        let spans: Vec<_> = spans.step_by(request.page_step).collect();
        let share = spans.len().div_ceil(LEAST_TASKS).max(TASK_PAGES / 2);
        let least_bytes =
            other_bytes_per_row.saturating_mul(index.rows().min(ATTRIBUTE_PAGE_ROWS) as u64) / 2;
        for (span, _) in spans {
            pages += 1;
            // A page of repeats takes far less than a byte for each vertex.
            let own = (span.bytes.end - span.bytes.start).max(page_vertices);
            stored = stored.saturating_add(own.max(most_vertices));
            bytes = bytes
                .saturating_add(own)
                .saturating_add(other_bytes_per_row.saturating_mul(span.rows.len() as u64) / 4);
            candidates.within(span.rows).for_each(|own| rows.push(own));
            let enough_rows = other_leaves.is_empty()
                || rows.count() >= TASK_ROWS
                || pages >= 4 * TASK_PAGES * scale;
            let has_its_share = scale == 1 && pages >= share && bytes >= least_bytes;
            let is_full = bytes >= TASK_BYTES || stored.saturating_add(most_vertices) > most_stored;
            if pages >= TASK_PAGES * scale && enough_rows || has_its_share || is_full {
                add(std::mem::take(&mut rows), pages, stored);
                (pages, stored, bytes) = (0, 0, 0);
            }
        }
        add(rows, pages, stored);
    }
    Ok(tasks)
}
