use geo_types::{
    Geometry, GeometryCollection, LineString, MultiLineString, MultiPoint, MultiPolygon, Point,
    Polygon,
};

use crate::{GeometryRef, Kind};

impl GeometryRef<'_> {
    /// Converts to `geo`'s types, which drop Z and M and close rings.
    ///
    /// They have no empty point: one alone becomes an empty MultiPoint, and one inside a MultiPoint
    /// is left out.
    pub fn to_geo(&self) -> Geometry<f64> {
        match self.ty.kind {
            Kind::Point => match points(*self).next() {
                Some(point) => point.into(),
                None => MultiPoint(Vec::new()).into(),
            },
            Kind::LineString => line(*self).into(),
            Kind::Polygon => polygon(*self).into(),
            Kind::MultiPoint => MultiPoint(points(*self).collect()).into(),
            Kind::MultiLineString => MultiLineString(self.members().map(line).collect()).into(),
            Kind::MultiPolygon => MultiPolygon(self.members().map(polygon).collect()).into(),
            Kind::GeometryCollection => Geometry::GeometryCollection(GeometryCollection(
                self.members().map(|member| member.to_geo()).collect(),
            )),
        }
    }
}

fn points(geometry: GeometryRef<'_>) -> impl Iterator<Item = Point> {
    geometry.x().iter().zip(geometry.y()).map(|(&x, &y)| Point::new(x, y))
}

fn line(geometry: GeometryRef<'_>) -> LineString {
    points(geometry).collect()
}

fn polygon(geometry: GeometryRef<'_>) -> Polygon {
    let mut rings = geometry.members().map(line);
    let shell = rings.next().unwrap_or_else(|| LineString(Vec::new()));
    Polygon::new(shell, rings.collect())
}
