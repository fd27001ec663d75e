//! The boxes that Parquet's statistics put around row groups and pages.

use geoschema::Bbox;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::page_index::column_index::ColumnIndexMetaData;
use parquet::file::statistics::Statistics;

use super::file::OpenFile;
use super::index::{GroupIndex, Span};
use crate::Layout;
use crate::portable::decimal::to_double;

/// What statistics say of some values: a range, in which NaN means unknown, or that there are none.
type Bounds = Option<(f64, f64)>;
const UNKNOWN: Bounds = Some((f64::NAN, f64::NAN));

fn range<T: Copy>(min: Option<&T>, max: Option<&T>, convert: impl Fn(T) -> f64) -> Bounds {
    min.zip(max).map(|(min, max)| (convert(*min), convert(*max))).or(UNKNOWN)
}

/// Integers here are decimals. Their conversion keeps their order, so their bounds stay bounds.
fn decimal<T: Into<i128>>(chunk: &ColumnChunkMetaData) -> impl Fn(T) -> f64 {
    let convert = to_double(chunk.column_descr().type_scale().clamp(0, 127) as i8);
    move |unscaled| convert(unscaled.into())
}

fn chunk_bounds(chunk: &ColumnChunkMetaData) -> Bounds {
    match chunk.statistics() {
        Some(statistics)
            if statistics.min_bytes_opt().is_none()
                && statistics.null_count_opt() == Some(chunk.num_values() as u64) =>
        {
            None
        }
        Some(Statistics::Double(values)) => range(values.min_opt(), values.max_opt(), f64::from),
        Some(Statistics::Int64(values)) => {
            range(values.min_opt(), values.max_opt(), decimal(chunk))
        }
        Some(Statistics::Int32(values)) => {
            range(values.min_opt(), values.max_opt(), decimal(chunk))
        }
        _ => UNKNOWN,
    }
}

fn page_bounds(index: &GroupIndex, leaf: usize, page: usize) -> Bounds {
    let chunk = index.metadata().column(leaf);
    match index.statistics[leaf]
        .as_ref()
        .filter(|statistics| (page as u64) < statistics.num_pages())
    {
        // Some writers call a nested page null when it has as many nulls as rows, though it has values too.
        Some(statistics) if statistics.is_null_page(page) && index.file.seal.is_some() => None,
        Some(ColumnIndexMetaData::DOUBLE(values)) => {
            range(values.min_value(page), values.max_value(page), f64::from)
        }
        Some(ColumnIndexMetaData::INT64(values)) => {
            range(values.min_value(page), values.max_value(page), decimal(chunk))
        }
        Some(ColumnIndexMetaData::INT32(values)) => {
            range(values.min_value(page), values.max_value(page), decimal(chunk))
        }
        _ => chunk_bounds(chunk),
    }
}

/// A box with NaN for each unknown edge, or `None` if the rows have no coordinates.
fn bounding(file: &OpenFile, bounds: impl Fn(usize) -> Bounds) -> Option<Bbox> {
    let [[xmin, xmax], [ymin, ymax]] = file.bound_leaves;
    Some(Bbox::new(bounds(xmin)?.0, bounds(ymin)?.0, bounds(xmax)?.1, bounds(ymax)?.1))
}

pub(super) fn group_box(file: &OpenFile, group: usize) -> Option<Bbox> {
    bounding(file, |leaf| chunk_bounds(file.metadata.row_group(group).column(leaf)))
}

/// Each page of the primary geometry, with its box.
pub(super) fn page_boxes(index: &GroupIndex) -> impl Iterator<Item = (Span, Option<Bbox>)> {
    let either = |a: f64, b: f64, pick: fn(f64, f64) -> f64| {
        if a.is_nan() || b.is_nan() { f64::NAN } else { pick(a, b) }
    };
    index.spans(index.file.page_leaf()).map(move |span| {
        let bbox = bounding(&index.file, |leaf| match index.file.layout {
            Layout::Packed => page_bounds(index, leaf, span.number),
            // Another writer may cut x and y at different rows.
            Layout::Portable => match index.pages_holding(leaf, span.rows.clone()) {
                Some(pages) => pages
                    .filter_map(|page| page_bounds(index, leaf, page))
                    .reduce(|a, b| (either(a.0, b.0, f64::min), either(a.1, b.1, f64::max))),
                None => chunk_bounds(index.metadata().column(leaf)),
            },
        });
        (span, bbox)
    })
}
