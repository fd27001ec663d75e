//! Prunes row groups and pages, and shares what is left among tasks.

use std::sync::Arc;

use geoschema::Bbox;
use parquet::file::page_index::column_index::ColumnIndexMetaData;
use parquet::file::statistics::Statistics;

use super::fetch::Counters;
use super::file::OpenFile;
use super::index::{GroupIndex, Span, Wanted};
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

/// What statistics say of some values: a range, in which NaN means unknown, or that there are none.
type Bounds = Option<(f64, f64)>;
const UNKNOWN: Bounds = Some((f64::NAN, f64::NAN));

fn chunk_bounds(file: &OpenFile, group: usize, leaf: usize) -> Bounds {
    let chunk = file.metadata.row_group(group).column(leaf);
    match chunk.statistics() {
        Some(statistics) if statistics.null_count_opt() == Some(chunk.num_values() as u64) => None,
        Some(Statistics::Double(range)) => {
            range.min_opt().copied().zip(range.max_opt().copied()).or(UNKNOWN)
        }
        _ => UNKNOWN,
    }
}

fn page_bounds(index: &GroupIndex, leaf: usize, page: usize) -> Bounds {
    match index.statistics[leaf]
        .as_ref()
        .filter(|statistics| (page as u64) < statistics.num_pages())
    {
        Some(statistics) if statistics.is_null_page(page) => None,
        Some(ColumnIndexMetaData::DOUBLE(range)) => {
            range.min_value(page).copied().zip(range.max_value(page).copied())
        }
        _ => UNKNOWN,
    }
}

/// The box that statistics put around some rows, with NaN for an unknown edge; `None` if they are empty.
fn bounding(file: &OpenFile, bounds: impl Fn(usize) -> Bounds) -> Option<Bbox> {
    let [[xmin, xmax], [ymin, ymax]] = file.bound_leaves();
    Some(Bbox::new(bounds(xmin)?.0, bounds(ymin)?.0, bounds(xmax)?.1, bounds(ymax)?.1))
}

pub(super) fn group_box(file: &OpenFile, group: usize) -> Option<Bbox> {
    bounding(file, |leaf| chunk_bounds(file, group, leaf))
}

/// Each page of the primary geometry, with its box.
pub(super) fn page_boxes(index: &GroupIndex) -> impl Iterator<Item = (Span, Option<Bbox>)> {
    let leaf = index.file.columns[index.file.primary].leaves.start;
    index.spans(leaf).map(|span| {
        let bbox = bounding(&index.file, |leaf| page_bounds(index, leaf, span.number));
        (span, bbox)
    })
}

fn admits(window: &Option<Window>, bbox: Option<Bbox>) -> bool {
    window.as_ref().is_none_or(|window| {
        bbox.is_some_and(|bbox| {
            window.admits(0, bbox.xmin, bbox.xmax) && window.admits(1, bbox.ymin, bbox.ymax)
        })
    })
}

pub(super) fn surviving_groups(file: &OpenFile, request: &Request) -> Vec<usize> {
    let has_rows = |&group: &usize| file.metadata.row_group(group).num_rows() > 0;
    (0..file.metadata.num_row_groups())
        .filter(has_rows)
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
        statistics: request.window.iter().flat_map(|_| file.bound_leaves().concat()).collect(),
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
        for (span, _) in page_boxes(&index).filter(|(_, bbox)| admits(&request.window, *bbox)) {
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
