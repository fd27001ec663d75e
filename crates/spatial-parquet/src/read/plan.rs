//! Prunes row groups and pages, and shares what is left among tasks.

use std::sync::Arc;

use geoschema::Bbox;
use spq_pages::{Rows, Wanted};
use spq_storage::Counters;

use super::file::OpenFile;
use super::index::GroupIndex;
use super::request::Request;
use super::task::Task;
use crate::Result;

/// A task is worth handing to a thread at this many geometry pages.
const TASK_PAGES: usize = 8;
/// Tasks with attributes run on to this many rows, or four times the pages, because each decodes the
/// dictionaries and the attribute pages at its ends afresh.
const TASK_ROWS: usize = 1 << 15;
/// About the most stored bytes for one task, which bounds the memory of those in flight.
const TASK_BYTES: u64 = 1 << 20;

fn admits(request: &Request, bbox: Option<Bbox>) -> bool {
    request.region.as_ref().is_none_or(|region| region.admits(bbox))
}

pub(super) fn surviving_groups(file: &OpenFile, request: &Request) -> Vec<usize> {
    file.groups_with_rows()
        .filter(|&group| request.row_group.is_none_or(|only| only == group))
        .filter(|&group| admits(request, file.group_box(group)))
        .collect()
}

pub(super) fn tasks(
    file: &Arc<OpenFile>,
    groups: &[usize],
    request: &Request,
    counters: &Counters,
) -> Result<Vec<Task>> {
    let others = request.columns.iter().filter(|&&column| column != file.primary);
    let other_leaves: Vec<usize> = others.flat_map(|&column| file.data_leaves(column)).collect();
    let wanted = Wanted {
        locations: file.data_leaves(file.primary).chain(other_leaves.iter().copied()).collect(),
        statistics: request.region.iter().flat_map(|_| file.boxes.leaves.concat()).collect(),
    };
    let mut tasks = Vec::new();
    for index in GroupIndex::load(file, groups, &wanted, counters)? {
        let index = Arc::new(index);
        let size = |&leaf: &usize| {
            index.metadata().column(leaf).uncompressed_size().clamp(0, 1 << 48) as u64
        };
        let other_bytes_per_row = other_leaves.iter().map(size).sum::<u64>() / index.rows() as u64;
        let (mut rows, mut pages, mut bytes) = (Rows::default(), 0, 0u64);
        let scale = if file.fetcher.is_remote() { 8 } else { 1 };
        for (span, _) in file
            .boxes
            .page_boxes(&index)
            .filter(|(_, bbox)| admits(request, *bbox))
            .step_by(request.page_step)
        {
            pages += 1;
            bytes = bytes.saturating_add(
                span.bytes.end - span.bytes.start
                    + other_bytes_per_row.saturating_mul(span.rows.len() as u64) / 4,
            );
            rows.push(span.rows);
            let enough_rows = other_leaves.is_empty()
                || rows.count() >= TASK_ROWS
                || pages >= 4 * TASK_PAGES * scale;
            if pages >= TASK_PAGES * scale && enough_rows || bytes >= TASK_BYTES {
                tasks.push(Task { index: index.clone(), rows: std::mem::take(&mut rows), pages });
                (pages, bytes) = (0, 0);
            }
        }
        tasks.extend((pages > 0).then_some(Task { index, rows, pages }));
    }
    Ok(tasks)
}
