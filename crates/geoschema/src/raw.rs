use std::ops::Range;

/// The arrays behind [`Columns`](crate::Columns), with nothing checked.
///
/// A *part* is a point, a line or a ring. A Point or a LineString is one part, with no coordinates
/// when empty. A row's *shape* says how its parts group, and only two kinds have one:
///
/// - MultiPolygon: for each polygon, how many of the geometry's parts lie before its end.
/// - GeometryCollection: for each member, its type code, its number of parts, the length of its
///   shape, and that shape.
#[derive(Debug, Clone, Default)]
pub struct RawColumns {
    /// Each row's [`GeometryType::code`](crate::GeometryType::code), or 0 for null.
    pub types: Vec<u8>,
    /// Where each row's parts start, and the end of the last.
    pub part_offsets: Vec<u32>,
    /// Where each part's coordinates start, and the end of the last.
    pub coord_offsets: Vec<u32>,
    /// Where each row's shape starts, and the end of the last. May be empty when `shapes` is.
    pub shape_offsets: Vec<u32>,
    /// The rows' shapes, end to end.
    pub shapes: Vec<u32>,
    /// Every coordinate's x.
    pub x: Vec<f64>,
    /// Every coordinate's y.
    pub y: Vec<f64>,
    /// Every coordinate's z, 0 where its geometry has none. Empty when no geometry has Z.
    pub z: Vec<f64>,
    /// Every coordinate's m, likewise.
    pub m: Vec<f64>,
}

impl RawColumns {
    #[inline]
    pub(crate) fn shape(&self, row: usize) -> &[u32] {
        if self.shapes.is_empty() { &[] } else { &self.shapes[span(&self.shape_offsets, row)] }
    }
}

#[inline]
pub(crate) fn span(offsets: &[u32], index: usize) -> Range<usize> {
    offsets[index] as usize..offsets[index + 1] as usize
}
