//! The boxes that Parquet's statistics put around row groups and pages.

use geoschema::Bbox;
use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};
use spq_pages::{PageIndex, PageSpan};

use super::summary::{Stored, Summary};

/// What statistics say of some values: a range, in which NaN means unknown, or that there are none.
type Bounds = Option<(f64, f64)>;
const UNKNOWN: Bounds = Some((f64::NAN, f64::NAN));

/// The leaves whose statistics bound a geometry column.
#[derive(Debug, Clone, Copy)]
pub struct BoxLeaves {
    /// For each axis, the leaf that bounds it below and the one that bounds it above.
    pub leaves: [[usize; 2]; 2],
    /// The leaf whose pages get boxes.
    pub paged: usize,
    /// Whether all these leaves end their pages at the same rows.
    pub is_aligned: bool,
    /// Whether we wrote the statistics.
    pub is_ours: bool,
    /// How far in x and in y spherical edges reach beyond the statistics. NaN if that is unknown.
    pub reach: [f64; 2],
    /// The coordinate that an integer with a scale stands for. It must keep their order.
    pub decimal: fn(i128, i8) -> f64,
}

/// A range of degrees with `reach` more at each end, as far as the sphere goes.
fn widened((low, high): (f64, f64), reach: f64, last: f64) -> (f64, f64) {
    match reach {
        0.0 => (low, high),
        _ if (low + high + reach).is_nan() => (f64::NAN, f64::NAN),
        _ => ((low - reach).max(low.min(-last)), (high + reach).min(high.max(last))),
    }
}

impl BoxLeaves {
    fn range(&self, summary: Summary, chunk: &ColumnChunkMetaData) -> Bounds {
        let scale = chunk.column_descr().type_scale().clamp(0, 127) as i8;
        let decimal = |unscaled: i64| (self.decimal)(unscaled.into(), scale);
        match summary.range {
            Some([Stored::Double(min), Stored::Double(max)]) => Some((min, max)),
            // These may have been rounded from doubles, in either direction.
            Some([Stored::Single(min), Stored::Single(max)]) => {
                Some((min.next_down().into(), max.next_up().into()))
            }
            Some([Stored::Int64(min), Stored::Int64(max)]) => Some((decimal(min), decimal(max))),
            Some([Stored::Int32(min), Stored::Int32(max)]) => {
                Some((decimal(min.into()), decimal(max.into())))
            }
            _ => UNKNOWN,
        }
    }

    fn of_chunk(&self, chunk: &ColumnChunkMetaData) -> Bounds {
        let summary = Summary::of_chunk(chunk);
        let is_all_null =
            summary.range.is_none() && summary.nulls == Some(chunk.num_values() as u64);
        self.range(summary, chunk).filter(|_| !is_all_null)
    }

    fn of_page(&self, index: &PageIndex, leaf: usize, page: usize) -> Bounds {
        let chunk = index.metadata().column(leaf);
        match index.statistics(leaf).and_then(|pages| Summary::of_page(pages, page)) {
            // Some writers call a nested page null when it has as many nulls as rows, though it has values too.
            Some(Summary { range: None, .. }) if self.is_ours => None,
            Some(summary) => self.range(summary, chunk),
            None => self.of_chunk(chunk),
        }
    }

    fn bounding(&self, bounds: impl Fn(usize) -> Bounds) -> Option<Bbox> {
        let [[xmin, xmax], [ymin, ymax]] = self.leaves;
        let (west, east) = (bounds(xmin)?, bounds(xmax)?);
        // A row's covering may run east from 170 to -170, and then says nothing of the plane. Other rows
        // can hide that, so it is enough that some row starts in the east and some row ends in the west.
        let may_cross = (0.0..=180.0).contains(&west.1) && (-180.0..0.0).contains(&east.0);
        let wraps =
            !self.is_ours && xmin != xmax && (may_cross || west.0 > east.0 || west.1 > east.1);
        let (west, east) = if wraps { UNKNOWN? } else { (west.0, east.1) };
        let (west, east) = widened((west, east), self.reach[0], 180.0);
        let (south, north) = widened((bounds(ymin)?.0, bounds(ymax)?.1), self.reach[1], 90.0);
        Some(Bbox::new(west, south, east, north))
    }

    /// A box with NaN for each unknown edge, or `None` if the rows have no coordinates.
    pub fn group_box(&self, group: &RowGroupMetaData) -> Option<Bbox> {
        self.bounding(|leaf| self.of_chunk(group.column(leaf)))
    }

    /// Each page, with a box like that of [`group_box`](Self::group_box).
    pub fn page_boxes(&self, index: &PageIndex) -> impl Iterator<Item = (PageSpan, Option<Bbox>)> {
        let either = |a: f64, b: f64, pick: fn(f64, f64) -> f64| {
            if a.is_nan() || b.is_nan() { f64::NAN } else { pick(a, b) }
        };
        index.spans(self.paged).map(move |span| {
            let bbox = self.bounding(|leaf| match self.is_aligned {
                true => self.of_page(index, leaf, span.number),
                false => match index.pages_holding(leaf, span.rows.clone()) {
                    Some(pages) => pages
                        .filter_map(|page| self.of_page(index, leaf, page))
                        .reduce(|a, b| (either(a.0, b.0, f64::min), either(a.1, b.1, f64::max))),
                    None => self.of_chunk(index.metadata().column(leaf)),
                },
            });
            (span, bbox)
        })
    }
}
