use super::parse::{Part, Sink, parse};
use crate::{Columns, Dims, Error, GeometryType};

impl Columns {
    /// Adds a row from WKB or EWKB in either byte order. On an error nothing is added.
    #[inline]
    pub fn push_wkb(&mut self, wkb: &[u8]) -> Result<(), Error> {
        self.push_row(|columns| parse(wkb, columns))
    }

    /// Adds a row as [`push_wkb`](Self::push_wkb) does, or a null one for `None`.
    #[inline]
    pub fn push_wkb_option(&mut self, wkb: Option<&[u8]>) -> Result<(), Error> {
        match wkb {
            Some(wkb) => self.push_wkb(wkb)?,
            None => self.push_null(),
        }
        Ok(())
    }
}

impl Sink for Columns {
    type Place = (usize, usize);

    #[inline]
    fn geometry(&mut self, dims: Dims, _plain: bool) {
        if dims != Dims::Xy {
            self.widen(dims);
        }
    }

    #[inline(always)]
    fn part(&mut self, part: Part<'_>) {
        let raw = &mut self.raw;
        match part.as_plain_xy() {
            Some([[x, y]]) => {
                raw.x.push(f64::from_le_bytes(*x));
                raw.y.push(f64::from_le_bytes(*y));
            }
            Some(pairs) => {
                raw.x.extend(pairs.iter().map(|[x, _]| f64::from_le_bytes(*x)));
                raw.y.extend(pairs.iter().map(|[_, y]| f64::from_le_bytes(*y)));
            }
            None => self.add_any_part(part),
        }
        self.close_part();
    }

    fn points(&mut self, points: impl ExactSizeIterator<Item = [f64; 2]> + Clone) {
        let raw = &mut self.raw;
        let ends = raw.x.len() + 1..raw.x.len() + 1 + points.len();
        raw.coord_offsets.extend(ends.map(|end| end as u32));
        raw.x.extend(points.clone().map(|[x, _]| x));
        raw.y.extend(points.map(|[_, y]| y));
    }

    #[inline]
    fn polygon_end(&mut self, rings: usize) {
        self.raw.shapes.push(rings as u32);
    }

    fn member_start(&mut self) -> Self::Place {
        self.open_member()
    }

    fn member_end(&mut self, place: Self::Place, ty: GeometryType) {
        self.close_member(place, ty);
    }
}

impl Columns {
    fn add_any_part(&mut self, part: Part<'_>) {
        self.raw.x.extend(part.axis(0));
        self.raw.y.extend(part.axis(1));
        if part.dims.has_z() {
            self.raw.z.extend(part.axis(2));
        }
        if part.dims.has_m() {
            self.raw.m.extend(part.axis(part.dims.size() - 1));
        }
    }
}
