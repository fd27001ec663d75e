use std::ops::Range;

use arrow_schema::{Field, Schema};
use geoschema::arrow::{GeometryField, primary_column};
use geoschema::{Bbox, Columns, GeometryRef};

use super::sphere::{self, GRID};

/// How the edge between two vertices runs, and so what box holds a geometry.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Edges {
    /// Straight in the data's own coordinates.
    Planar,
    /// Along a great circle. Geodesics on an ellipsoid are taken for such edges too.
    Spherical,
}

impl Edges {
    /// The edges of a geometry column.
    pub fn of(column: &Field) -> Edges {
        match GeometryField::from_field(column).is_ok_and(|own| own.edges.is_some()) {
            true => Edges::Spherical,
            false => Edges::Planar,
        }
    }

    /// The edges of a table's primary geometry.
    pub fn of_primary(table: &Schema) -> Edges {
        primary_column(table).map_or(Edges::Planar, |column| Edges::of(table.field(column)))
    }

    /// By how many degrees two programs' boxes around one geometry may differ.
    pub fn tolerance(self) -> f64 {
        if self == Edges::Spherical { 2.0 * GRID } else { 0.0 }
    }

    /// The box around a geometry. It has all longitudes if the geometry crosses the antimeridian.
    pub fn bbox(self, geometry: GeometryRef) -> Bbox {
        match self {
            Edges::Planar => geometry.bbox(),
            Edges::Spherical => {
                let [east, west] = sphere::boxes(geometry);
                east.union(&west)
            }
        }
    }

    /// The box around some rows.
    #[inline]
    pub fn bbox_of_rows(self, columns: &Columns, rows: Range<usize>) -> Bbox {
        if self == Edges::Spherical {
            let boxes = rows.filter_map(|row| Some(self.bbox(columns.get(row)?)));
            return boxes.fold(Bbox::EMPTY, |all, own| all.union(&own));
        }
        let raw = columns.as_raw();
        let [start, end] = [rows.start, rows.end]
            .map(|row| raw.coord_offsets[raw.part_offsets[row] as usize] as usize);
        Bbox::of(&raw.x[start..end], &raw.y[start..end])
    }

    /// How far in x and in y any row's box reaches beyond the box of its vertices.
    pub fn reach(self, columns: &Columns) -> [f64; 2] {
        let mut reach = [0.0f64; 2];
        for row in columns.iter().flatten().filter(|row| !row.bbox().is_empty()) {
            let (inner, outer) = (row.bbox(), self.bbox(row));
            reach[0] = reach[0].max(inner.xmin - outer.xmin).max(outer.xmax - inner.xmax);
            reach[1] = reach[1].max(inner.ymin - outer.ymin).max(outer.ymax - inner.ymax);
        }
        // A step more makes up for the rounding of the differences.
        reach.map(|most| if most > 0.0 { (most / GRID + 1.0).ceil() * GRID } else { 0.0 })
    }
}
