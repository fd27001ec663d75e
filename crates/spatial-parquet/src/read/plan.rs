//! Prunes row groups and pages, and shares what is left among tasks.

use std::sync::Arc;

use geoschema::Bbox;

use super::bounds::{group_box, page_boxes};
use super::fetch::Counters;
use super::file::OpenFile;
use super::index::{GroupIndex, Wanted};
use super::query::Request;
use super::rows::Rows;
use super::task::Task;
use super::window::Window;
use crate::Result;

/// A task is worth handing to a thread at this many geometry pages.
const TASK_PAGES: usize = 8;
/// Tasks with attributes run on to this many rows, or four times the pages, because each decodes the
/// dictionaries and the attribute pages at its ends afresh.
const TASK_ROWS: usize = 1 << 15;
/// About the most stored bytes for one task, which bounds the memory of those in flight.
const TASK_BYTES: u64 = 1 << 20;

fn admits(window: &Option<Window>, bbox: Option<Bbox>) -> bool {
    window.as_ref().is_none_or(|window| {
        bbox.is_some_and(|bbox| {
            window.admits(0, bbox.xmin, bbox.xmax) && window.admits(1, bbox.ymin, bbox.ymax)
        })
    })
}

pub(super) fn surviving_groups(file: &OpenFile, request: &Request) -> Vec<usize> {
    file.groups_with_rows()
        .filter(|&group| request.row_group.is_none_or(|only| only == group))
        .filter(|&group| admits(&request.window, group_box(file, group)))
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
        statistics: request.window.iter().flat_map(|_| file.bound_leaves.concat()).collect(),
    };
    let mut tasks = Vec::new();
    for index in GroupIndex::load(file, groups, &wanted, counters)? {
        let index = Arc::new(index);
        let size = |&leaf: &usize| {
            index.metadata().column(leaf).uncompressed_size().clamp(0, 1 << 48) as u64
        };
        let other_bytes_per_row = other_leaves.iter().map(size).sum::<u64>() / index.rows() as u64;
        let (mut rows, mut pages, mut bytes) = (Rows::default(), 0, 0u64);
        let scale = if file.fetcher.source.is_remote() { 8 } else { 1 };
        for (span, _) in page_boxes(&index)
            .filter(|(_, bbox)| admits(&request.window, *bbox))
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
