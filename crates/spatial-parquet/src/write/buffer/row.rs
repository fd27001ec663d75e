//! What sorting and cutting need to know of a row. It is one small record, so a row costs one cache miss.

use geoschema::wkb;
use sfc::Locate;

use crate::write::size::Size;

#[derive(Clone, Copy)]
pub(crate) struct Row {
    /// The centre of the primary geometry's box.
    pub center: [f64; 2],
    /// The [`weight`] of that geometry. It is 0 if `center` says all there is: for a plain point, or with NaN
    /// for a null.
    wkb_weight: u32,
    /// The bytes of the row's columns, beyond an x and a y for each unit of weight.
    other_bytes: u32,
}

impl Locate for Row {
    #[inline]
    fn center(&self) -> [f64; 2] {
        self.center
    }
}

/// A geometry's vertices, or for one that is mostly structure, as many as its bytes would hold.
pub(crate) fn weight(vertices: usize, wkb_len: usize) -> u32 {
    vertices.max(wkb_len / 32).max(1) as u32
}

impl Row {
    /// The size of [`to_words`](Self::to_words), which is how a row is spilled.
    pub(crate) const BYTES: usize = 24;
    pub(crate) const NULL: Row = Row { center: [f64::NAN; 2], wkb_weight: 0, other_bytes: 0 };

    #[inline]
    pub(crate) fn point(center: [f64; 2], other_bytes: u32) -> Row {
        Row { center, wkb_weight: 0, other_bytes }
    }

    #[inline(always)]
    pub(crate) fn new(geometry: Option<&[u8]>, other_bytes: u32) -> Result<Row, geoschema::Error> {
        let Some(bytes) = geometry else { return Ok(Row { other_bytes, ..Row::NULL }) };
        match wkb::plain_point(bytes) {
            Some(center) => Ok(Row::point(center, other_bytes)),
            None => Row::of_wkb(bytes, other_bytes),
        }
    }

    #[inline(never)]
    fn of_wkb(bytes: &[u8], other_bytes: u32) -> Result<Row, geoschema::Error> {
        let summary = wkb::summarize(bytes)?;
        let center = summary.bbox.to_array().center();
        let row = Row { center, wkb_weight: weight(summary.vertices, bytes.len()), other_bytes: 0 };
        let beyond =
            u32::try_from(bytes.len().saturating_sub(row.size().bytes)).unwrap_or(u32::MAX);
        Ok(Row { other_bytes: other_bytes.saturating_add(beyond), ..row })
    }

    #[inline]
    pub(crate) fn needs_wkb(&self) -> bool {
        self.wkb_weight > 0
    }

    #[inline]
    pub(crate) fn is_point(&self) -> bool {
        !self.needs_wkb() & !self.center[0].is_nan()
    }

    #[inline]
    pub(crate) fn weight(&self) -> u32 {
        self.wkb_weight.max(1)
    }

    /// Whether both rows have the same geometry, as far as their centres and weights tell.
    #[inline]
    pub(crate) fn repeats(&self, other: &Row) -> bool {
        let ([x, y], [other_x, other_y]) = (self.center, other.center);
        (self.weight() == other.weight()) & (x == other_x) & (y == other_y)
    }

    #[inline]
    pub(crate) fn size(&self) -> Size {
        let weight = self.weight() as usize;
        Size { rows: 1, weight, bytes: 16 * weight + 9 + self.other_bytes as usize }
    }

    pub(crate) fn to_words(self) -> [[u8; 8]; 3] {
        let counts = u64::from(self.wkb_weight) << 32 | u64::from(self.other_bytes);
        [self.center[0].to_ne_bytes(), self.center[1].to_ne_bytes(), counts.to_ne_bytes()]
    }

    pub(crate) fn from_words(&[x, y, counts]: &[[u8; 8]; 3]) -> Row {
        let (center, counts) = ([x, y].map(f64::from_ne_bytes), u64::from_ne_bytes(counts));
        Row { center, wkb_weight: (counts >> 32) as u32, other_bytes: counts as u32 }
    }
}
