//! What some rows' attributes decode to, by which tasks are sized.

use parquet::basic::Type;
use spq_pages::{PageSpan, Rows, decoded_bytes};

use super::index::GroupIndex;

pub(super) struct Weights<'a> {
    index: &'a GroupIndex,
    /// What any row has of the leaves that are small, or of one width.
    even: f64,
    uneven: Vec<Uneven>,
}

/// A leaf whose large values may lie together, with what a row, a page and a stored byte decode to on average.
struct Uneven {
    leaf: usize,
    row: f64,
    page: f64,
    byte: f64,
}

impl<'a> Weights<'a> {
    /// A leaf of no more than `small` counts as even.
    pub(super) fn new(index: &'a GroupIndex, leaves: &[usize], small: f64) -> Weights<'a> {
        let (mut even, mut uneven) = (0.0, Vec::new());
        for &leaf in leaves {
            let chunk = index.metadata().column(leaf);
            let decoded = decoded_bytes(chunk).max(0.0);
            let row = decoded / index.rows() as f64;
            let varies =
                chunk.column_type() == Type::BYTE_ARRAY || chunk.column_descr().max_rep_level() > 0;
            if varies && decoded > small {
                let stored: f64 = index.spans(leaf).map(|span| stored(&span)).sum();
                let page = decoded / index.spans(leaf).len() as f64;
                uneven.push(Uneven { leaf, row, page, byte: decoded / stored.max(1.0) });
            } else {
                even += row;
            }
        }
        Weights { index, even: even.max(1.0), uneven }
    }

    fn of(&self, rows: &Rows) -> f64 {
        let of_leaf = |mean: &Uneven| {
            // The index does not say what a page decodes to, and one that is stored small may be large.
            let of_page = |span: PageSpan| {
                let own: usize = rows.within(span.rows.clone()).map(|own| own.len()).sum();
                let whole = mean.page.max(mean.byte * stored(&span));
                mean.row.max(whole / span.rows.len() as f64) * own as f64
            };
            self.index.spans_of(mean.leaf, rows).map(of_page).sum::<f64>()
        };
        self.even * rows.count() as f64 + self.uneven.iter().map(of_leaf).sum::<f64>()
    }

    /// Adds `rows` to `parts`, cut so that each weighs about `most` or less, with its weight.
    pub(super) fn cut(&self, rows: Rows, most: f64, parts: &mut Vec<(Rows, f64)>) {
        let (count, weight) = (rows.count(), self.of(&rows));
        if count <= 1 || weight <= most {
            return parts.extend((count > 0).then_some((rows, weight)));
        }
        let step = count.div_ceil((weight / most).ceil().max(2.0) as usize);
        for start in (0..count).step_by(step) {
            let part = rows.at(&(start..count.min(start + step)).into());
            match self.of(&part) {
                // Cutting again what is only a little over would double the tasks.
                weight if weight <= 1.5 * most => parts.push((part, weight)),
                _ => self.cut(part, most, parts),
            }
        }
    }
}

pub(super) fn stored(span: &PageSpan) -> f64 {
    (span.bytes.end - span.bytes.start) as f64
}
