//! The spatial test, for boxes and for geometries.

mod window;

use geoschema::{Bbox, Columns};
use spq_pages::Rows;

use self::window::Window;
use crate::{Parts, Result};

/// Where a row's primary geometry must be.
#[derive(Debug, Clone)]
pub struct Region {
    window: Window,
}

impl Region {
    /// `None` if the query takes rows anywhere.
    pub fn of(query: &Parts) -> Result<Option<Region>> {
        query.bbox.map(|bbox| Ok(Region { window: Window::new(bbox, query.exact)? })).transpose()
    }

    /// Whether rows within a box can match. A NaN edge says nothing, and `None` that they have no
    /// coordinates.
    #[inline]
    pub fn admits(&self, bbox: Option<Bbox>) -> bool {
        bbox.is_some_and(|bbox| self.window.admits(&bbox))
    }

    /// The matching rows of `columns`.
    pub fn matches(&self, columns: &Columns) -> Rows {
        let raw = columns.as_raw();
        let coordinate = |row: usize| raw.coord_offsets[raw.part_offsets[row] as usize] as usize;
        let mut rows = Rows::default();
        let mut start = 0;
        for row in 0..columns.len() {
            let end = coordinate(row + 1);
            let bbox = Bbox::of(&raw.x[start..end], &raw.y[start..end]);
            if self.window.matches(columns, row, &bbox) {
                rows.push(row..row + 1);
            }
            start = end;
        }
        rows
    }
}
