//! Features in the world's coordinates, with their tags.

use bytemuck::{Pod, Zeroable};
use geoschema::{Bbox, GeometryRef, Kind};
use spq_columns::Result;

use super::clip::{Side, crossed_sides};
use super::layer::TagColumns;
use super::mvt::GeomType;
use crate::features::Features;
use crate::projection::{Projection, box_of};

type Point = [f64; 2];

/// Points, lines or polygons. A collection becomes one feature for each of those that it has.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Feature {
    bbox: [f64; 4],
    /// How many exact rows it stands for.
    pub count: i64,
    /// The longer side of its box before any clipping.
    pub size: f32,
    kind: u32,
    paths_end: u32,
    tags_end: u32,
}

impl Feature {
    pub(super) fn kind(&self) -> GeomType {
        [GeomType::Point, GeomType::Line, GeomType::Polygon][self.kind as usize - 1]
    }
}

/// A line, a ring or some points.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Path {
    points_end: u32,
    is_hole: u32,
}

/// The paths of some features, end to end.
#[derive(Default, Clone)]
struct Paths {
    paths: Vec<Path>,
    points: Vec<Point>,
}

impl Paths {
    fn start_of(&self, path: usize) -> usize {
        path.checked_sub(1).map_or(0, |before| self.paths[before].points_end as usize)
    }

    /// Each path's points, and whether it is a hole.
    fn iter(
        &self,
        paths: std::ops::Range<usize>,
    ) -> impl Iterator<Item = (&[Point], bool)> + Clone {
        paths.map(|at| {
            (&self.points[self.start_of(at)..self.start_of(at + 1)], self.paths[at].is_hole != 0)
        })
    }

    /// Makes a path of the points since the last one. Returns whether there were any.
    fn end_path(&mut self, is_hole: bool) -> bool {
        let has_points = self.points.len() > self.start_of(self.paths.len());
        if has_points {
            self.paths.push(Path { points_end: self.points.len() as u32, is_hole: is_hole.into() });
        }
        has_points
    }

    fn copy<'a>(&mut self, paths: impl Iterator<Item = (&'a [Point], bool)>) {
        for (points, is_hole) in paths {
            self.points.extend_from_slice(points);
            self.end_path(is_hole);
        }
    }

    /// Becomes what is on one side of a feature's paths.
    fn cut<'a>(
        &mut self,
        kind: GeomType,
        paths: impl Iterator<Item = (&'a [Point], bool)>,
        side: Side,
    ) {
        self.paths.clear();
        self.points.clear();
        let mut has_shell = false;
        for (path, is_hole) in paths {
            let points = path.iter().copied();
            match kind {
                GeomType::Point => self.points.extend(points.filter(|&point| side.holds(point))),
                GeomType::Line => side.cut(points, &mut self.points, |end| {
                    self.paths.push(Path { points_end: end as u32, is_hole: 0 });
                }),
                GeomType::Polygon if is_hole && !has_shell => {}
                GeomType::Polygon => {
                    let closing = path.first().filter(|&first| Some(first) != path.last());
                    side.cut(points.chain(closing.copied()), &mut self.points, |_| ());
                }
            }
            let is_left = self.end_path(is_hole);
            has_shell = if is_hole { has_shell } else { is_left };
        }
    }
}

/// Features that have been projected, and perhaps clipped.
#[derive(Default, Clone)]
pub struct Shapes {
    features: Vec<Feature>,
    paths: Paths,
    tags: Vec<u8>,
    /// Whether they are from a level, whose points have been merged already.
    pub(super) is_level: bool,
    rows_on_map: usize,
}

/// Adds the paths of one kind that a geometry has.
fn add_paths(
    shape: GeometryRef,
    kind: GeomType,
    project: &impl Fn(Point) -> Point,
    out: &mut Paths,
) {
    let mut add = |part: GeometryRef, is_hole: bool| {
        let points = part.x().iter().zip(part.y()).map(|(&x, &y)| project([x, y]));
        out.points.extend(points.filter(|[x, y]| !x.is_nan() && !y.is_nan()));
        out.end_path(is_hole)
    };
    match (shape.geometry_type().kind, kind) {
        (Kind::Point | Kind::MultiPoint, GeomType::Point) | (Kind::LineString, GeomType::Line) => {
            add(shape, false);
        }
        (Kind::Polygon, GeomType::Polygon) => {
            let mut rings = shape.members();
            if rings.next().is_some_and(|shell| add(shell, false)) {
                rings.for_each(|hole| _ = add(hole, true));
            }
        }
        (Kind::MultiLineString | Kind::MultiPolygon | Kind::GeometryCollection, _) => {
            shape.members().for_each(|member| add_paths(member, kind, project, out));
        }
        _ => {}
    }
}

impl Shapes {
    /// Projects some rows. Vertices that have no place in the world are left out.
    pub fn new(rows: &Features, projection: &Projection) -> Result<Shapes> {
        let tags = TagColumns::new(&rows.attributes)?;
        let mut shapes = Shapes { is_level: rows.level.is_some(), ..Shapes::default() };
        shapes.features.reserve(rows.geometry.len());
        shapes.paths.points.reserve(rows.geometry.x().len());
        let pixel = rows.level.as_ref().map(|level| level.0);
        let project = |point: Point| {
            projection.apply(pixel.map_or(point, |pixel| point.map(|cell| (cell + 0.5) * pixel)))
        };
        for (row, shape) in rows.geometry.iter().enumerate() {
            let Some(shape) = shape else { continue };
            let kinds: &[GeomType] = match shape.geometry_type().kind {
                Kind::Point | Kind::MultiPoint => &[GeomType::Point],
                Kind::LineString | Kind::MultiLineString => &[GeomType::Line],
                Kind::Polygon | Kind::MultiPolygon => &[GeomType::Polygon],
                Kind::GeometryCollection => &[GeomType::Polygon, GeomType::Line, GeomType::Point],
            };
            let before = shapes.len();
            for &kind in kinds {
                add_paths(shape, kind, &project, &mut shapes.paths);
                let feature =
                    Feature { count: rows.count(row), kind: kind as u32, ..Feature::zeroed() };
                if shapes.end_feature(feature, |out| tags.put(row, out)) && projection.wraps() {
                    shapes.wrap_last();
                }
            }
            let is_on_map =
                |own: &Feature| Bbox::from(own.bbox).intersects(&Bbox::new(0.0, 0.0, 1.0, 1.0));
            shapes.rows_on_map += usize::from(shapes.features[before..].iter().any(is_on_map));
        }
        Ok(shapes)
    }

    /// Makes a feature of the paths since the last one, with the box that they have. Returns whether there were any.
    fn end_feature(&mut self, mut feature: Feature, tags: impl FnOnce(&mut Vec<u8>)) -> bool {
        let first = self.features.last().map_or(0, |last| last.paths_end as usize);
        let points = &self.paths.points[self.paths.start_of(first)..];
        let bbox = box_of(points.iter().copied());
        if !bbox.is_empty() {
            feature.size =
                feature.size.max((bbox.xmax - bbox.xmin).max(bbox.ymax - bbox.ymin) as f32);
            tags(&mut self.tags);
            self.push(Feature { bbox: bbox.to_array(), ..feature });
        }
        !bbox.is_empty()
    }

    fn push(&mut self, feature: Feature) {
        let (paths_end, tags_end) = (self.paths.paths.len() as u32, self.tags.len() as u32);
        self.features.push(Feature { paths_end, tags_end, ..feature });
    }

    /// Repeats the last feature on the other side of the world, if it reaches over the antimeridian.
    fn wrap_last(&mut self) {
        let last = self.features.len() - 1;
        let feature @ Feature { bbox: [xmin, _, xmax, _], .. } = self.features[last];
        let shift = f64::from(i8::from(xmin < 0.0) - i8::from(xmax > 1.0 || xmin == 1.0));
        if shift != 0.0 {
            let (mut copy, (_, paths, tags)) = (Paths::default(), self.get(last));
            let tags = tags.to_vec();
            copy.copy(paths);
            copy.points.iter_mut().for_each(|point| point[0] += shift);
            self.paths.copy(copy.iter(0..copy.paths.len()));
            self.end_feature(feature, |out| out.extend(tags));
        }
    }

    /// A feature, its paths and its tags.
    #[inline]
    pub(super) fn get(
        &self,
        index: usize,
    ) -> (&Feature, impl Iterator<Item = (&[Point], bool)> + Clone, &[u8]) {
        let (before, feature) =
            (index.checked_sub(1).map(|at| &self.features[at]), &self.features[index]);
        let (paths, tags) =
            before.map_or((0, 0), |own| (own.paths_end as usize, own.tags_end as usize));
        (
            feature,
            self.paths.iter(paths..feature.paths_end as usize),
            &self.tags[tags..feature.tags_end as usize],
        )
    }

    /// The number of features.
    pub fn len(&self) -> usize {
        self.features.len()
    }

    /// Whether there are no features.
    pub fn is_empty(&self) -> bool {
        self.features.is_empty()
    }

    /// Adds the parts of `other`'s features that lie in a box of the world.
    pub fn add_clipped(&mut self, other: &Shapes, window: Bbox) {
        self.is_level = other.is_level;
        let (mut cut, mut scratch) = (Paths::default(), Paths::default());
        let touches = |&index: &usize| {
            let [xmin, ymin, xmax, ymax] = other.features[index].bbox;
            xmin <= window.xmax && xmax >= window.xmin && ymin <= window.ymax && ymax >= window.ymin
        };
        for index in (0..other.len()).filter(touches) {
            let (&feature, paths, tags) = other.get(index);
            let mut sides = crossed_sides(window, feature.bbox.into());
            let Some(first) = sides.next() else {
                self.paths.copy(paths);
                self.tags.extend_from_slice(tags);
                self.push(feature);
                continue;
            };
            cut.cut(feature.kind(), paths, first);
            for side in sides {
                scratch.cut(feature.kind(), cut.iter(0..cut.paths.len()), side);
                std::mem::swap(&mut cut, &mut scratch);
            }
            self.paths.copy(cut.iter(0..cut.paths.len()));
            self.end_feature(feature, |out| out.extend_from_slice(tags));
        }
    }

    /// How many of the rows that these were [made](Self::new) from reach into the world.
    pub fn rows_on_map(&self) -> usize {
        self.rows_on_map
    }

    /// The box around all features.
    pub fn bbox(&self) -> Bbox {
        self.features.iter().fold(Bbox::EMPTY, |all, own| all.union(&own.bbox.into()))
    }

    /// The area of the boxes of all polygons' shells, where the world's is 1.
    pub fn polygon_box_area(&self) -> f64 {
        let polygons = (0..self.len())
            .map(|index| self.get(index))
            .filter(|own| own.0.kind() == GeomType::Polygon);
        let shells = polygons.flat_map(|(_, paths, _)| paths).filter(|(_, is_hole)| !is_hole);
        shells
            .map(|(ring, _)| box_of(ring.iter().copied()))
            .map(|own| (own.xmax - own.xmin) * (own.ymax - own.ymin))
            .sum()
    }

    /// The vertices of each line, ring, point and set of points.
    pub fn paths(&self) -> impl Iterator<Item = &[[f64; 2]]> {
        self.paths.iter(0..self.paths.paths.len()).map(|(points, _)| points)
    }

    /// Its arrays, for a temporary file of this process.
    pub fn as_bytes(&self) -> [&[u8]; 4] {
        use bytemuck::cast_slice;
        [
            cast_slice(&self.features),
            cast_slice(&self.paths.paths),
            cast_slice(&self.paths.points),
            &self.tags,
        ]
    }

    /// The exact shapes that gave these [bytes](Self::as_bytes).
    pub fn from_bytes([features, paths, points, tags]: [&[u8]; 4]) -> Shapes {
        use bytemuck::pod_collect_to_vec as to_vec;
        let paths = Paths { paths: to_vec(paths), points: to_vec(points) };
        Shapes { features: to_vec(features), paths, tags: tags.to_vec(), ..Shapes::default() }
    }
}
