//! Prunes row groups and pages, and shares what is left among tasks.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use geoschema::Bbox;
use spq_pages::{IndexLeaves, Rows};
use spq_ranges::{Fetched, contain_panic};
use spq_select::{Predicate, Pruner};

use super::dataset::Dataset;
use super::file::OpenFile;
use super::index::GroupIndex;
use super::index_cache::IndexCache;
use super::request::Request;
use super::task::Task;
use super::task_size::RowSizes;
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
/// Under a limit on the bytes that are read ahead, tasks are sized so that 12 fit. As few as 3 fit if each leaf
/// would otherwise get less than 32 KiB, since starting its reader would then be most of the work.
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

/// Whether a page belongs to the request's share. Each share gets a range of every row group's pages. Which share
/// gets the first range rotates, so that row groups of a single page are spread out too.
fn is_in_share(request: &Request, index: &GroupIndex) -> impl Fn(usize) -> bool + use<> {
    let (own, shares) = request.share.unwrap_or((0, 1));
    let first = crc32fast::hash(index.file.name().as_bytes()) as usize % shares + index.group;
    let pages = index.spans(index.file.boxes.paged).len();
    move |page| (first + page * shares / pages) % shares == own
}

/// A row group that the footer does not rule out.
pub(crate) struct CandidateGroup {
    pub group: usize,
    /// The number in the dataset of its first row.
    first_row: u64,
    /// What the footer has left to test of the filter.
    predicate: Predicate,
}

pub(crate) fn candidate_groups(file: &OpenFile, request: &Request) -> Result<Vec<CandidateGroup>> {
    let predicate = match request.predicate.as_constant() {
        None => request.predicate.given(&request.folders.of_file(file.number)?),
        Some(_) => request.predicate.clone(),
    };
    let (pruner, mut next_row, mut candidates) =
        (Pruner(file.metadata.file_metadata()), file.first_row, Vec::new());
    for (group, metadata) in file.metadata.row_groups().iter().enumerate() {
        let first_row = next_row;
        next_row += metadata.num_rows() as u64;
        if request.row_group.is_none_or(|only| only == group)
            && request.wanted_in(file, first_row..next_row).count() > 0
            && admits(request, file.group_box(group))
        {
            candidates.push(CandidateGroup {
                group,
                first_row,
                predicate: pruner.in_group(&predicate, metadata),
            });
        }
    }
    candidates.retain(|candidate| candidate.predicate.as_constant() != Some(false));
    Ok(candidates)
}

/// The files that have row groups which their footers do not rule out, in order.
pub(crate) fn candidate_files(
    dataset: &Dataset,
    request: &Request,
) -> Result<VecDeque<CandidateFile>> {
    let mut files = VecDeque::new();
    let is_wanted =
        |file: &&Arc<OpenFile>| request.only_file.as_ref().is_none_or(|name| name == file.name());
    for file in dataset.files.iter().filter(is_wanted) {
        let groups = candidate_groups(file, request)?;
        if !groups.is_empty() {
            files.push_back(CandidateFile { file: file.clone(), groups });
        }
    }
    Ok(files)
}

/// A file whose page indexes have not been looked at yet.
pub(crate) struct CandidateFile {
    pub file: Arc<OpenFile>,
    groups: Vec<CandidateGroup>,
}

/// Turns one file's candidate row groups into tasks, once it is given the bytes of their page indexes.
pub(crate) struct Planner {
    candidates: CandidateFile,
    /// The leaves that are read, apart from the primary geometry's.
    other_leaves: Vec<usize>,
    wanted: IndexLeaves,
    /// For each candidate: its index, if an earlier scan has left it in the cache.
    cached: Vec<Option<Arc<GroupIndex>>>,
}

impl Planner {
    pub(crate) fn new(candidates: CandidateFile, request: &Request, cache: &IndexCache) -> Planner {
        let file = &candidates.file;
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
        let cached =
            candidates.groups.iter().map(|own| cache.find(file, own.group, &wanted)).collect();
        Planner { candidates, other_leaves, wanted, cached }
    }

    /// The byte ranges that [`tasks`](Self::tasks) needs.
    pub(crate) fn ranges(&self) -> Vec<Range<u64>> {
        let CandidateFile { file, groups } = &self.candidates;
        let missing = groups.iter().zip(&self.cached).filter(|(_, cached)| cached.is_none());
        missing.flat_map(|(own, _)| GroupIndex::ranges(file, own.group, &self.wanted)).collect()
    }

    pub(crate) fn tasks(
        self,
        fetched: &Fetched,
        request: &Request,
        cache: &IndexCache,
    ) -> Result<Vec<Task>> {
        let Planner { candidates: CandidateFile { file, groups }, other_leaves, wanted, cached } =
            self;
        let plan = || -> Result<Vec<Task>> {
            let mut indexes = Vec::new();
            for (candidate, cached) in groups.iter().zip(cached) {
                indexes.push(match cached {
                    Some(index) => index,
                    None => {
                        let index =
                            Arc::new(GroupIndex::parse(&file, candidate.group, &wanted, fetched)?);
                        cache.keep(&index, &wanted);
                        index
                    }
                });
            }
            Ok(cut_tasks(&file, indexes.into_iter().zip(groups), &other_leaves, request))
        };
        contain_panic(plan).map_err(|error| error.in_file(file.name()))
    }
}

/// Prunes the row groups' pages by their indexes, and shares the remaining pages among tasks.
fn cut_tasks(
    file: &OpenFile,
    groups: impl Iterator<Item = (Arc<GroupIndex>, CandidateGroup)>,
    other_leaves: &[usize],
    request: &Request,
) -> Vec<Task> {
    let pruner = Pruner(file.metadata.file_metadata());
    let task_memory = ((other_leaves.len() * TASK_LEAF_BYTES) as f64)
        .clamp(request.read_ahead / USUAL_IN_FLIGHT, request.read_ahead / LEAST_IN_FLIGHT);
    let copies = if file.layout == Layout::Portable { PORTABLE_COPIES } else { 1 };
    let (mut tasks, page_vertices) = (Vec::new(), file.mean_page_vertices().saturating_mul(copies));
    // The index does not show which pages hold many copies of a shape, so memory is planned for the worst.
    let most_vertices = file.largest_page().saturating_mul(copies);
    // A task also holds a page as coordinates, on its way to WKB.
    let page_memory = GEOMETRY_GROWTH * file.largest_page() as f64;
    let most_stored = (request.read_ahead / LEAST_IN_FLIGHT / GEOMETRY_GROWTH) as u64;
    for (index, CandidateGroup { first_row, predicate, .. }) in groups {
        let candidates = request
            .wanted_in(file, first_row..first_row + index.rows() as u64)
            .and(&pruner.rows(&predicate, &index));
        let sizes = RowSizes::new(&index, other_leaves, task_memory / 4.0);
        // Even one page's rows may be too many for a task, if they are very wide.
        let mut add = |all: Rows, pages, stored: u64| {
            let (row_memory, mut parts) =
                (GEOMETRY_GROWTH * stored as f64 / all.count() as f64, Vec::new());
            sizes.cut(all, task_memory, &mut parts);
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
        let scale = if file.location.is_remote { 8 } else { 1 };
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
    tasks
}
