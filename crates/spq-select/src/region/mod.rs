//! The spatial test, for boxes and for geometries.

mod mask;
mod shapes;
mod window;

use geoschema::{Bbox, Columns, Kind};
use spq_pages::Rows;

use self::mask::Lie;
pub use self::mask::Mask;
use self::window::Window;
use crate::Result;

/// Where a row's primary geometry must be.
#[derive(Debug, Clone)]
pub struct Region {
    window: Option<Window>,
    mask: Option<Mask>,
}

impl Region {
    /// `None` if rows may be anywhere.
    pub(crate) fn new(
        bbox: Option<Bbox>,
        exact: bool,
        mask: Option<Mask>,
    ) -> Result<Option<Region>> {
        let window = bbox.map(|bbox| Window::new(bbox, exact)).transpose()?;
        Ok((window.is_some() || mask.is_some()).then_some(Region { window, mask }))
    }

    /// Whether rows within a box can match. A NaN edge says nothing, and `None` that they have no
    /// coordinates.
    #[inline]
    pub fn admits(&self, bbox: Option<Bbox>) -> bool {
        bbox.is_some_and(|bbox| {
            self.window.iter().all(|window| window.admits(&bbox))
                && self.mask.iter().all(|mask| mask.lie(&bbox) != Lie::Outside)
        })
    }

    /// Whether every row with coordinates within a box matches.
    pub fn covers(&self, bbox: &Bbox) -> bool {
        self.window.iter().all(|window| window.covers(bbox))
            && self.mask.iter().all(|mask| mask.lie(bbox) == Lie::Inside)
    }

    /// Those of `rows` of `columns` that match.
    pub fn matches(&self, columns: &Columns, rows: &Rows) -> Rows {
        let raw = columns.as_raw();
        let are_points =
            || raw.types.iter().fold(true, |all, &code| all & (code & 7 == Kind::Point as u8));
        if let (Some(window), None) = (&self.window, &self.mask)
            && raw.x.len() == columns.len()
            && are_points()
        {
            let inside = window.holds_points(&raw.x, &raw.y);
            return inside.set_slices().flat_map(|(start, end)| rows.within(start..end)).collect();
        }
        let coordinate = |row: usize| raw.coord_offsets[raw.part_offsets[row] as usize] as usize;
        let is_inside = self.mask.iter().all(|mask| mask.lie(&columns.bbox()) == Lie::Inside);
        let mut matching = Rows::default();
        for row in rows.iter().flatten() {
            let own = coordinate(row)..coordinate(row + 1);
            let (x, y) = (&raw.x[own.clone()], &raw.y[own]);
            let in_mask = |own: &Mask| {
                let bbox = Bbox::of(x, y);
                !bbox.is_empty()
                    && (is_inside
                        || match own.lie(&bbox) {
                            Lie::OnEdge => {
                                columns.get(row).is_some_and(|geometry| own.touches(geometry))
                            }
                            lie => lie == Lie::Inside,
                        })
            };
            if self.window.iter().all(|window| window.matches(columns, row, x, y))
                && self.mask.iter().all(in_mask)
            {
                matching.push(row..row + 1);
            }
        }
        matching
    }
}
