//! Places data on the world of a web map: a square from 0 to 1, with y downward.

use std::f64::consts::PI;

use geoschema::Bbox;

use crate::tile_id::{TILE_PIXELS, TileId};

/// Half the width of Web Mercator's world, in metres.
const HALF_WORLD: f64 = 20_037_508.342_789_244;
/// The poles lie infinitely far out, so latitudes stop here, which is beyond the map's edge.
const LAST_LATITUDE: f64 = 89.0;
const WORLD: Bbox = Bbox::new(0.0, 0.0, 1.0, 1.0);

type ToDegrees = Box<dyn Fn([f64; 2]) -> Option<[f64; 2]> + Send + Sync>;

enum Method {
    Degrees,
    /// The data's coordinates at the world's centre, and the world's width in them.
    Linear {
        centre: [f64; 2],
        width: f64,
    },
    Other(ToDegrees),
}

/// How one table's coordinates map to the world.
pub struct Projection {
    method: Method,
    /// The box around the data.
    bounds: Bbox,
}

/// Whether a box can be of real coordinates, and has no stand-in for a missing value such as -1.8e308.
pub fn is_tame(bbox: &Bbox) -> bool {
    !bbox.is_empty() && bbox.to_array().iter().all(|edge| edge.abs() < 1e15)
}

fn mercator([longitude, latitude]: [f64; 2]) -> [f64; 2] {
    // Rounding leaves some real coordinates just beyond a pole.
    if !(longitude.abs() <= 360.0 && latitude.abs() <= 90.001) {
        return [f64::NAN; 2];
    }
    let sine = latitude.clamp(-LAST_LATITUDE, LAST_LATITUDE).to_radians().sin();
    [longitude / 360.0 + 0.5, 0.5 - ((1.0 + sine) / (1.0 - sine)).ln() / (4.0 * PI)]
}

fn degrees([x, y]: [f64; 2]) -> [f64; 2] {
    [(x - 0.5) * 360.0, (PI * (1.0 - 2.0 * y)).sinh().atan().to_degrees()]
}

pub(crate) fn box_of(points: impl IntoIterator<Item = [f64; 2]>) -> Bbox {
    points.into_iter().fold(Bbox::EMPTY, |all, [x, y]| all.union(&Bbox::new(x, y, x, y)))
}

fn corners(bbox: Bbox) -> [[f64; 2]; 2] {
    [[bbox.xmin, bbox.ymin], [bbox.xmax, bbox.ymax]]
}

/// The greater of a box's width and height.
pub fn longer_side(bbox: Bbox) -> f64 {
    (bbox.xmax - bbox.xmin).max(bbox.ymax - bbox.ymin)
}

fn cut(bbox: Bbox, to: Bbox) -> Bbox {
    let [xmin, xmax] = [bbox.xmin, bbox.xmax].map(|x| x.clamp(to.xmin, to.xmax));
    let [ymin, ymax] = [bbox.ymin, bbox.ymax].map(|y| y.clamp(to.ymin, to.ymax));
    Bbox::new(xmin, ymin, xmax, ymax)
}

impl Projection {
    /// For longitudes and latitudes within `bounds`. Longitudes up to 360 wrap around.
    pub fn degrees(bounds: Bbox) -> Projection {
        Projection { method: Method::Degrees, bounds }
    }

    /// For Web Mercator's metres.
    pub fn web_mercator(bounds: Bbox) -> Projection {
        Projection { method: Method::Linear { centre: [0.0; 2], width: 2.0 * HALF_WORLD }, bounds }
    }

    /// For data that is drawn in its own plane. `bounds` then take the middle quarter of the world, unless a few
    /// stray rows make them so much larger than `focus` that no zoom would show the others.
    pub fn plane(bounds: Bbox, focus: Bbox) -> Projection {
        let shown = if longer_side(bounds) > 1024.0 * longer_side(focus) { focus } else { bounds };
        let shown = if is_tame(&shown) { shown } else { WORLD };
        let centre = [(shown.xmin + shown.xmax) / 2.0, (shown.ymin + shown.ymax) / 2.0];
        let width = Some(2.0 * longer_side(shown)).filter(|&width| width > 0.0).unwrap_or(1.0);
        Projection { method: Method::Linear { centre, width }, bounds }
    }

    /// For any other CRS. `to_degrees` gives a point's longitude and latitude, if it has them.
    pub fn other(
        bounds: Bbox,
        to_degrees: impl Fn([f64; 2]) -> Option<[f64; 2]> + Send + Sync + 'static,
    ) -> Projection {
        Projection { method: Method::Other(Box::new(to_degrees)), bounds }
    }

    /// Whether x beyond the world comes back in on its other side.
    pub(crate) fn wraps(&self) -> bool {
        matches!(self.method, Method::Degrees)
    }

    /// A point's place in the world, or NaN if it has none.
    #[inline]
    pub(crate) fn apply(&self, point @ [x, y]: [f64; 2]) -> [f64; 2] {
        match &self.method {
            Method::Degrees => mercator(point),
            Method::Linear { centre, width } => {
                let world = [0.5 + (x - centre[0]) / width, 0.5 - (y - centre[1]) / width];
                if world.iter().all(|value| value.abs() < 1e6) { world } else { [f64::NAN; 2] }
            }
            Method::Other(to_degrees) => to_degrees(point).map_or([f64::NAN; 2], mercator),
        }
    }

    /// The world's box around a box of the data, judged by a grid of `steps` by `steps` cells.
    fn sampled(&self, bbox: Bbox, steps: u32) -> Bbox {
        let at =
            |from: f64, to: f64, step: u32| from + (to - from) * f64::from(step) / f64::from(steps);
        let grid = (0..=steps).flat_map(|column| (0..=steps).map(move |row| (column, row)));
        box_of(grid.map(|(column, row)| {
            self.apply([at(bbox.xmin, bbox.xmax, column), at(bbox.ymin, bbox.ymax, row)])
        }))
    }

    /// The longitudes and latitudes at which a map shows a box of the data.
    pub fn shown(&self, bbox: Bbox) -> Bbox {
        let mut world = match self.method {
            Method::Degrees => self.sampled(cut(bbox, Bbox::new(-360.0, -90.0, 360.0, 90.0)), 1),
            _ => self.sampled(bbox, 16),
        };
        if self.wraps() && world.xmin >= 1.0 {
            (world.xmin, world.xmax) = (world.xmin - 1.0, world.xmax - 1.0);
        } else if world.xmin < -0.01 || world.xmax > 1.01 {
            (world.xmin, world.xmax) = (0.0, 1.0);
        }
        Projection::degrees_within_world(world)
    }

    /// The longitudes and latitudes of what a box has of the world, or of all the world if the box is empty.
    pub fn degrees_within_world(world: Bbox) -> Bbox {
        Projection::degrees_of(if world.is_empty() { WORLD } else { cut(world, WORLD) })
    }

    fn degrees_of(world: Bbox) -> Bbox {
        box_of(corners(world).map(degrees))
    }

    /// The square of the world that reaches so many pixels around a longitude and latitude, at a zoom.
    pub fn around(place: [f64; 2], zoom: f64, pixels: f64) -> Bbox {
        let ([x, y], reach) = (mercator(place), pixels / TILE_PIXELS / zoom.exp2());
        Bbox::new(x - reach, y - reach, x + reach, y + reach)
    }

    /// The box of the world for a box of longitudes and latitudes.
    pub fn world_of(degrees: Bbox) -> Bbox {
        box_of(corners(cut(degrees, Bbox::new(-360.0, -90.0, 360.0, 90.0))).map(mercator))
    }

    /// A window that holds the data under a box of the world, or `None` if there is none. With it comes the
    /// world's width in the data's units, at that place's scale.
    pub fn window(&self, world: Bbox) -> Option<(Bbox, f64)> {
        let (window, width) = match self.method {
            Method::Degrees => {
                let own = Projection::degrees_of(world);
                let turns = [-360.0, 0.0, 360.0].map(|by| Bbox {
                    xmin: own.xmin + by,
                    xmax: own.xmax + by,
                    ..own
                });
                let with_data = turns.iter().filter(|turn| turn.intersects(&self.bounds));
                let window = with_data.fold(Bbox::EMPTY, |all, turn| all.union(turn));
                // A pixel is fewer degrees high than wide. Its mean size counts, but at most 1.4 times its height.
                let height = (own.ymax - own.ymin) / (world.ymax - world.ymin);
                (window, (360.0 * height).sqrt().min(1.4 * height))
            }
            Method::Linear { centre, width } => {
                let back = |[x, y]: [f64; 2]| {
                    [centre[0] + (x - 0.5) * width, centre[1] - (y - 0.5) * width]
                };
                (box_of(corners(world).map(back)), width)
            }
            Method::Other(_) => self.search(world),
        };
        window.intersects(&self.bounds).then_some((window, width))
    }

    /// The window that holds a tile's data, and the resolution to draw it at.
    pub fn under_tile(&self, tile: TileId) -> Option<(Bbox, f64)> {
        let resolution = |width: f64| width * tile.width() / TILE_PIXELS;
        self.window(tile.reach()).map(|(window, width)| (window, resolution(width)))
    }

    /// Finds a window by quartering the data's bounds. An inverse transform would fail for a box that reaches beyond
    /// what the CRS can express, as all the boxes of low zooms do.
    fn search(&self, world: Bbox) -> (Bbox, f64) {
        const LEAST_DEPTH: u32 = 2;
        const MAX_DEPTH: u32 = 40;
        /// Cells that span the antimeridian or a pole never get small in the world, and are given up at this many.
        const MAX_CELLS: usize = 1024;
        let (mut window, mut width, mut cells) = (Bbox::EMPTY, f64::INFINITY, vec![self.bounds]);
        for depth in 0..=MAX_DEPTH {
            let (is_last, mut next) = (depth == MAX_DEPTH || cells.len() > MAX_CELLS, Vec::new());
            for cell in cells {
                let own = self.sampled(cell, 2);
                let (side, margin) = (longer_side(own), longer_side(own) / 8.0);
                let padded = Bbox::new(
                    own.xmin - margin,
                    own.ymin - margin,
                    own.xmax + margin,
                    own.ymax + margin,
                );
                if depth >= LEAST_DEPTH && !padded.intersects(&world) {
                    continue;
                }
                if is_last || depth >= LEAST_DEPTH && side <= longer_side(world) / 8.0 {
                    window = window.union(&cell);
                    width = if side < 0.5 { width.min(longer_side(cell) / side) } else { width };
                } else {
                    let [x, y] = [(cell.xmin + cell.xmax) / 2.0, (cell.ymin + cell.ymax) / 2.0];
                    for (xmin, xmax) in [(cell.xmin, x), (x, cell.xmax)] {
                        next.extend(
                            [(cell.ymin, y), (y, cell.ymax)]
                                .map(|(ymin, ymax)| Bbox::new(xmin, ymin, xmax, ymax)),
                        );
                    }
                }
            }
            cells = next;
        }
        (window, if width.is_finite() && width > 0.0 { width } else { 1.0 })
    }
}

#[test]
fn a_window_holds_every_point_that_falls_in_its_box() {
    let bounds = Bbox::new(-3e5, 1e5, 4e5, 9e5);
    // A polar stereographic projection, in which north differs from place to place.
    let latitude = |radius: f64| 90.0 - 2.0 * (radius / 1e6).atan().to_degrees();
    let polar = move |[x, y]: [f64; 2]| Some([x.atan2(y).to_degrees(), latitude(x.hypot(y))]);
    let projections = [
        Projection::other(bounds, polar),
        Projection::plane(bounds, bounds),
        Projection::web_mercator(bounds),
    ];
    for projection in projections {
        for (point, reach) in [([-2.9e5, 1.2e5], 1e-7), ([1e5, 5e5], 1e-3), ([4e5, 9e5], 0.4)] {
            let [x, y] = projection.apply(point);
            // The point is just inside a corner. Exactly on it, rounding would decide.
            let inset = reach / 1000.0;
            let world = Bbox::new(x - inset, y - reach, x + reach, y + inset);
            let (window, width) = projection.window(world).unwrap();
            assert!(window.intersects(&Bbox::new(point[0], point[1], point[0], point[1])));
            assert!(longer_side(window) < 4.0 * reach * width);
        }
    }
}

#[test]
fn longitudes_beyond_180_are_found_in_the_west() {
    let pacific = Projection::degrees(Bbox::new(200.0, 0.0, 250.0, 40.0));
    let (window, _) = pacific.window(Bbox::new(0.0, 0.25, 0.25, 0.5)).unwrap();
    assert_eq!([window.xmin, window.xmax], [180.0, 270.0]);
    assert_eq!(
        pacific.shown(pacific.bounds).to_array().map(f64::round),
        [-160.0, 0.0, -110.0, 40.0]
    );
    assert!(pacific.window(Bbox::new(0.5, 0.25, 0.75, 0.5)).is_none());
}
