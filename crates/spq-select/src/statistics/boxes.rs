//! The boxes that Parquet's statistics put around row groups and pages.

use geoschema::Bbox;
use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};
use parquet::file::page_index::column_index::ColumnIndexMetaData;
use parquet::file::statistics::Statistics;
use spq_pages::{PageIndex, Span};

/// What statistics say of some values: a range, in which NaN means unknown, or that there are none.
type Bounds = Option<(f64, f64)>;
const UNKNOWN: Bounds = Some((f64::NAN, f64::NAN));

fn range<T: Copy>(min: Option<&T>, max: Option<&T>, convert: impl Fn(T) -> f64) -> Bounds {
    min.zip(max).map(|(min, max)| (convert(*min), convert(*max))).or(UNKNOWN)
}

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
    /// The coordinate that an integer with a scale stands for. It must keep their order.
    pub decimal: fn(i128, i8) -> f64,
}

impl BoxLeaves {
    fn unscaled<T: Into<i128>>(&self, chunk: &ColumnChunkMetaData) -> impl Fn(T) -> f64 {
        let scale = chunk.column_descr().type_scale().clamp(0, 127) as i8;
        move |unscaled| (self.decimal)(unscaled.into(), scale)
    }

    fn of_chunk(&self, chunk: &ColumnChunkMetaData) -> Bounds {
        match chunk.statistics() {
            Some(statistics)
                if statistics.min_bytes_opt().is_none()
                    && statistics.null_count_opt() == Some(chunk.num_values() as u64) =>
            {
                None
            }
            Some(Statistics::Double(values)) => {
                range(values.min_opt(), values.max_opt(), f64::from)
            }
            Some(Statistics::Int64(values)) => {
                range(values.min_opt(), values.max_opt(), self.unscaled(chunk))
            }
            Some(Statistics::Int32(values)) => {
                range(values.min_opt(), values.max_opt(), self.unscaled(chunk))
            }
            _ => UNKNOWN,
        }
    }

    fn of_page(&self, index: &PageIndex, leaf: usize, page: usize) -> Bounds {
        let chunk = index.metadata().column(leaf);
        match index.statistics(leaf).filter(|statistics| (page as u64) < statistics.num_pages()) {
            // Some writers call a nested page null when it has as many nulls as rows, though it has values too.
            Some(statistics) if statistics.is_null_page(page) && self.is_ours => None,
            Some(ColumnIndexMetaData::DOUBLE(values)) => {
                range(values.min_value(page), values.max_value(page), f64::from)
            }
            Some(ColumnIndexMetaData::INT64(values)) => {
                range(values.min_value(page), values.max_value(page), self.unscaled(chunk))
            }
            Some(ColumnIndexMetaData::INT32(values)) => {
                range(values.min_value(page), values.max_value(page), self.unscaled(chunk))
            }
            _ => self.of_chunk(chunk),
        }
    }

    fn bounding(&self, bounds: impl Fn(usize) -> Bounds) -> Option<Bbox> {
        let [[xmin, xmax], [ymin, ymax]] = self.leaves;
        Some(Bbox::new(bounds(xmin)?.0, bounds(ymin)?.0, bounds(xmax)?.1, bounds(ymax)?.1))
    }

    /// A box with NaN for each unknown edge, or `None` if the rows have no coordinates.
    pub fn group_box(&self, group: &RowGroupMetaData) -> Option<Bbox> {
        self.bounding(|leaf| self.of_chunk(group.column(leaf)))
    }

    /// Each page, with such a box.
    pub fn page_boxes(&self, index: &PageIndex) -> impl Iterator<Item = (Span, Option<Bbox>)> {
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
