//! Estimates how many bytes some rows' attributes decode to, so that a task can be cut to fit in memory.

use parquet::basic::Type;
use spq_pages::{PageSpan, Rows, decoded_bytes};

use super::index::GroupIndex;

pub(crate) struct RowSizes<'a> {
    index: &'a GroupIndex,
    /// The bytes that each row has in the leaves that are small or of a fixed width.
    even: f64,
    uneven: Vec<Uneven>,
}

/// A leaf whose large values may lie together, with the mean bytes that a row, a page and a stored byte decode to.
struct Uneven {
    leaf: usize,
    row: f64,
    page: f64,
    byte: f64,
}

impl<'a> RowSizes<'a> {
    /// A leaf of no more than `small` bytes counts as even.
    pub(crate) fn new(index: &'a GroupIndex, leaves: &[usize], small: f64) -> RowSizes<'a> {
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
        RowSizes { index, even: even.max(1.0), uneven }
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

    /// Adds `rows` to `parts`, cut so that each decodes to about `most` bytes or fewer, with that estimate.
    pub(crate) fn cut(&self, rows: Rows, most: f64, parts: &mut Vec<(Rows, f64)>) {
        let (count, bytes) = (rows.count(), self.of(&rows));
        if count <= 1 || bytes <= most {
            return parts.extend((count > 0).then_some((rows, bytes)));
        }
        let step = count.div_ceil((bytes / most).ceil().max(2.0) as usize);
        for start in (0..count).step_by(step) {
            let part = rows.at(&(start..count.min(start + step)).into());
            match self.of(&part) {
                // Cutting again what is only a little over would double the tasks.
                bytes if bytes <= 1.5 * most => parts.push((part, bytes)),
                _ => self.cut(part, most, parts),
            }
        }
    }
}

/// A page's size in the file, in bytes.
pub(crate) fn stored(span: &PageSpan) -> f64 {
    (span.bytes.end - span.bytes.start) as f64
}
