use super::parse::{Part, Sink, parse};
use crate::{Bbox, Dims, Error, GeometryType, Kind, MAX_VERTICES};

/// What one pass over a geometry's WKB shows.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// Its kind and dimensions.
    pub geometry_type: GeometryType,
    /// The box around its coordinates.
    pub bbox: Bbox,
    /// How many coordinates it has.
    pub vertices: usize,
    /// How many points, lines and rings it has.
    pub parts: usize,
    /// Whether it is little-endian ISO WKB throughout.
    pub is_iso_le: bool,
}

/// Checks WKB and measures it. What passes, [`Columns::push_wkb`](crate::Columns::push_wkb) takes.
#[inline]
pub fn summarize(wkb: &[u8]) -> Result<Summary, Error> {
    let mut tally = Tally {
        summary: Summary {
            geometry_type: GeometryType::new(Kind::Point, Dims::Xy),
            bbox: Bbox::EMPTY,
            vertices: 0,
            parts: 0,
            is_iso_le: true,
        },
        shape_len: 0,
    };
    tally.summary.geometry_type = parse(wkb, &mut tally)?;
    let Tally { summary, shape_len } = tally;
    if summary.vertices.max(summary.parts).max(shape_len) > MAX_VERTICES {
        return Err(Error::TooLarge);
    }
    Ok(summary)
}

struct Tally {
    summary: Summary,
    shape_len: usize,
}

impl Sink for Tally {
    type Place = ();

    #[inline]
    fn geometry(&mut self, _dims: Dims, plain: bool) {
        self.summary.is_iso_le &= plain;
    }

    #[inline(always)]
    fn part(&mut self, part: Part<'_>) {
        let summary = &mut self.summary;
        let grow = |bbox: Bbox, (x, y)| bbox.union(&Bbox::new(x, y, x, y));
        summary.parts += 1;
        if let Some(pairs) = part.as_plain_xy() {
            let coords =
                pairs.iter().map(|[x, y]| (f64::from_le_bytes(*x), f64::from_le_bytes(*y)));
            summary.vertices += pairs.len();
            summary.bbox = coords.fold(summary.bbox, grow);
        } else {
            summary.vertices += part.values.len() / part.dims.size();
            summary.bbox = part.axis(0).zip(part.axis(1)).fold(summary.bbox, grow);
        }
    }

    fn points(&mut self, points: impl ExactSizeIterator<Item = [f64; 2]> + Clone) {
        let summary = &mut self.summary;
        summary.parts += points.len();
        summary.vertices += points.len();
        summary.bbox = points.fold(summary.bbox, |bbox, [x, y]| bbox.union(&Bbox::new(x, y, x, y)));
    }

    fn polygon_end(&mut self, _rings: usize) {
        self.shape_len += 1;
    }

    fn member_start(&mut self) {
        self.shape_len += 3;
    }

    fn member_end(&mut self, (): (), _ty: GeometryType) {}
}
