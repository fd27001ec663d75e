//! Any `geo-traits` geometry into columns.

use geo_traits::{
    CoordTrait, Dimensions, GeometryCollectionTrait, GeometryTrait, GeometryType as Role,
    LineStringTrait, LineTrait, MultiLineStringTrait, MultiPointTrait, MultiPolygonTrait,
    PointTrait, PolygonTrait, RectTrait, TriangleTrait,
};

use crate::{Columns, Coord, Dims, Error, GeometryType, Kind, MAX_DEPTH};

impl Columns {
    /// Adds a row from any `geo-traits` geometry, which includes the `geo` types.
    ///
    /// A Line becomes a LineString, and a Rect or Triangle a Polygon. On an error nothing is added.
    pub fn push_geometry(&mut self, geometry: &impl GeometryTrait<T = f64>) -> Result<(), Error> {
        self.push_row(|columns| columns.add_geometry(geometry, 0))
    }

    fn add_geometry(
        &mut self,
        geometry: &impl GeometryTrait<T = f64>,
        depth: usize,
    ) -> Result<GeometryType, Error> {
        let dims = match (geometry.dim(), geometry.as_type()) {
            (_, Role::Rect(_)) | (Dimensions::Xy | Dimensions::Unknown(2), _) => Dims::Xy,
            (Dimensions::Xyz | Dimensions::Unknown(3), _) => Dims::Xyz,
            (Dimensions::Xym, _) => Dims::Xym,
            (Dimensions::Xyzm | Dimensions::Unknown(4), _) => Dims::Xyzm,
            (Dimensions::Unknown(size), _) => return Err(Error::CoordinateSize(size)),
        };
        self.widen(dims);
        let kind = match geometry.as_type() {
            Role::Point(point) => self.add_part(point.coord(), dims).map(|()| Kind::Point)?,
            Role::LineString(line) => {
                self.add_part(line.coords(), dims).map(|()| Kind::LineString)?
            }
            Role::Line(line) => self.add_part(line.coords(), dims).map(|()| Kind::LineString)?,
            Role::Polygon(polygon) => self.add_rings(polygon, dims).map(|()| Kind::Polygon)?,
            Role::Triangle(corners) => {
                self.add_part(corners.coords().into_iter().chain([corners.first()]), dims)?;
                Kind::Polygon
            }
            Role::Rect(rect) => {
                let ((x0, y0), (x1, y1)) = (rect.min().x_y(), rect.max().x_y());
                let ring = [(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)];
                self.add_part(ring.map(|(x, y)| Coord { x, y, z: 0.0, m: 0.0, dims }), dims)?;
                Kind::Polygon
            }
            Role::MultiPoint(multi) => {
                multi.points().try_for_each(|point| self.add_part(point.coord(), dims))?;
                Kind::MultiPoint
            }
            Role::MultiLineString(multi) => {
                multi.line_strings().try_for_each(|line| self.add_part(line.coords(), dims))?;
                Kind::MultiLineString
            }
            Role::MultiPolygon(multi) => {
                let first = self.part_count();
                for polygon in multi.polygons() {
                    self.add_rings(&polygon, dims)?;
                    self.raw.shapes.push((self.part_count() - first) as u32);
                }
                Kind::MultiPolygon
            }
            Role::GeometryCollection(_) if depth >= MAX_DEPTH => return Err(Error::TooDeep),
            Role::GeometryCollection(collection) => {
                for member in collection.geometries() {
                    let place = self.open_member();
                    let ty = self.add_geometry(&member, depth + 1)?;
                    self.close_member(place, ty);
                }
                Kind::GeometryCollection
            }
        };
        Ok(GeometryType::new(kind, dims))
    }

    fn add_rings(&mut self, polygon: &impl PolygonTrait<T = f64>, dims: Dims) -> Result<(), Error> {
        let mut rings = polygon.exterior().into_iter().chain(polygon.interiors());
        rings.try_for_each(|ring| self.add_part(ring.coords(), dims))
    }

    fn add_part(
        &mut self,
        coords: impl IntoIterator<Item = impl CoordTrait<T = f64>>,
        dims: Dims,
    ) -> Result<(), Error> {
        for coord in coords {
            let size = coord.dim().size();
            if size != dims.size() {
                return Err(Error::CoordinateSize(size));
            }
            self.raw.x.push(coord.x());
            self.raw.y.push(coord.y());
            if dims.has_z() {
                self.raw.z.push(coord.nth_or_panic(2));
            }
            if dims.has_m() {
                self.raw.m.push(coord.nth_or_panic(size - 1));
            }
        }
        self.close_part();
        Ok(())
    }
}
