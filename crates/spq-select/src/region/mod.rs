//! The spatial test, for boxes and for geometries.

mod edges;
mod mask;
mod shapes;
mod sphere;
mod sphere_mask;
mod window;

use std::sync::Arc;

use geoschema::{Bbox, Columns, GeometryRef, Kind};
use spq_pages::Rows;

pub use self::edges::Edges;
use self::mask::Placement;
pub use self::mask::{Mask, mask_parts, with_shapes};
use self::sphere_mask::SphereMask;
use self::window::Window;
use crate::{QueryError, Result};

/// Where a row's primary geometry must be.
#[derive(Debug, Clone)]
pub struct Region {
    window: Option<Window>,
    /// The mask in the plane. On the sphere, `sphere_mask` takes its place.
    mask: Option<Mask>,
    sphere_mask: Option<Arc<SphereMask>>,
    edges: Edges,
}

impl Region {
    /// The region of a window and a mask, or `None` if there is neither.
    pub(crate) fn new(
        bbox: Option<Bbox>,
        exact: bool,
        mask: Option<Mask>,
    ) -> Result<Option<Region>> {
        let window = bbox.map(|bbox| Window::new(bbox, exact)).transpose()?;
        let is_anywhere = window.is_none() && mask.is_none();
        Ok((!is_anywhere).then_some(Region {
            window,
            mask,
            sphere_mask: None,
            edges: Edges::Planar,
        }))
    }

    /// The region for geometry that has these edges. A new region is in the plane.
    pub fn for_edges(&self, edges: Edges) -> Result<Region> {
        match edges {
            Edges::Planar if self.mask.as_ref().is_some_and(|mask| mask.needs_sphere) => {
                Err(QueryError::new(
                    "the mask's edges are spherical, and the data's are planar; a mask in WKT or GeoJSON is tested in the plane",
                ))
            }
            Edges::Spherical if self.edges == Edges::Planar => Ok(Region {
                window: self.window.as_ref().map(Window::on_sphere),
                mask: None,
                sphere_mask: self.mask.as_ref().map(Mask::on_sphere).transpose()?,
                edges,
            }),
            _ => Ok(self.clone()),
        }
    }

    /// Whether rows within a box can match. A NaN edge says nothing, and `None` that they have no
    /// coordinates.
    #[inline]
    pub fn admits(&self, bbox: Option<Bbox>) -> bool {
        bbox.is_some_and(|mut bbox| {
            // Statistics have points' longitudes as they are stored, such as 190 for -170.
            if self.edges == Edges::Spherical && (bbox.xmin < -180.0 || bbox.xmax > 180.0) {
                (bbox.xmin, bbox.xmax) = (f64::NAN, f64::NAN);
            }
            self.window.iter().all(|window| window.admits(&bbox))
                && self.mask.iter().all(|mask| mask.placement(&bbox) != Placement::Outside)
                && self.sphere_mask.iter().all(|mask| mask.admits(&bbox))
        })
    }

    /// Whether every row with coordinates within a box matches.
    pub fn covers(&self, bbox: &Bbox) -> bool {
        self.window.iter().all(|window| window.covers(bbox))
            && self.mask.iter().all(|mask| mask.placement(bbox) == Placement::Inside)
            && self.sphere_mask.is_none()
    }

    /// The test on the sphere. A geometry whose coordinates are not on the sphere is judged by its box.
    fn matches_on_sphere(&self, geometry: GeometryRef) -> bool {
        let boxes = sphere::boxes(geometry);
        let parts = || boxes.iter().filter(|part| !part.is_empty());
        self.window.iter().all(|window| parts().any(|part| window.admits(part)))
            && self.sphere_mask.iter().all(|mask| parts().any(|part| mask.admits(part)))
            && (!sphere::is_on_sphere(geometry)
                || self.window.iter().all(|window| window.touches_on_sphere(geometry))
                    && self.sphere_mask.iter().all(|mask| mask.touches(geometry, &boxes)))
    }

    /// The matching rows among `rows` of `columns`.
    pub fn matches(&self, columns: &Columns, rows: &Rows) -> Rows {
        if self.edges == Edges::Spherical {
            let matches =
                |&row: &usize| columns.get(row).is_some_and(|own| self.matches_on_sphere(own));
            return rows.iter().flatten().filter(matches).map(|row| row..row + 1).collect();
        }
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
        let is_inside =
            self.mask.iter().all(|mask| mask.placement(&columns.bbox()) == Placement::Inside);
        let mut matching = Rows::default();
        for row in rows.iter().flatten() {
            let own = coordinate(row)..coordinate(row + 1);
            let (x, y) = (&raw.x[own.clone()], &raw.y[own]);
            let in_mask = |own: &Mask| {
                let bbox = Bbox::of(x, y);
                !bbox.is_empty()
                    && (is_inside
                        || match own.placement(&bbox) {
                            Placement::OnEdge => {
                                columns.get(row).is_some_and(|geometry| own.touches(geometry))
                            }
                            placement => placement == Placement::Inside,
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
