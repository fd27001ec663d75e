//! Finds the geometry of a table that does not mark it, by its columns' names.

use crate::{Error, ReadOptions, Result};

// Names without case, spaces or punctuation. An earlier list wins.
const SHAPE_NAMES: [&[&str]; 2] = [
    &["wkt", "wkb", "ewkt", "ewkb"],
    &[
        "geometry",
        "geom",
        "thegeom",
        "wktgeom",
        "geomwkt",
        "geometrywkt",
        "wkbgeometry",
        "wktgeometry",
    ],
];
const LONGITUDES: &[&str] =
    &["longitude", "lon", "lng", "long", "decimallongitude", "longitudedeg", "londd"];
const LATITUDES: &[&str] = &["latitude", "lat", "decimallatitude", "latitudedeg", "latdd"];
const EASTINGS: &[&str] = &["x", "easting", "xcoord", "pointx"];
const NORTHINGS: &[&str] = &["y", "northing", "ycoord", "pointy"];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Geometry {
    /// WKT or WKB.
    Shape(usize),
    Point {
        x: usize,
        y: usize,
        is_lon_lat: bool,
    },
}

fn simplified(name: &str) -> String {
    // More than any name that is looked for. What is tried as a header may be a row with a huge geometry.
    const LETTERS: usize = 64;
    name.chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .take(LETTERS)
        .collect()
}

/// The one column with any of `wanted` names.
fn column(names: &[String], wanted: &[&str], flag: &str) -> Result<Option<usize>> {
    let mut found =
        (0..names.len()).filter(|&index| wanted.contains(&simplified(&names[index]).as_str()));
    match (found.next(), found.next()) {
        (Some(a), Some(b)) => Err(Error::data(format!(
            "both `{}` and `{}` could be the geometry; {flag} picks one",
            names[a], names[b]
        ))),
        (only, _) => Ok(only),
    }
}

pub(crate) fn find_geometry(names: &[String], options: &ReadOptions) -> Result<Option<Geometry>> {
    let named = |wanted: &String| {
        let exact = names.iter().position(|name| name == wanted.trim());
        exact.or_else(|| {
            names.iter().position(|name| name.to_lowercase() == wanted.trim().to_lowercase())
        })
    };
    if let Some(name) = &options.geometry_column {
        return Ok(named(name).map(Geometry::Shape));
    }
    if let Some((x, y)) = &options.point_columns {
        let is_lon_lat = !EASTINGS.contains(&simplified(x).as_str());
        return Ok(named(x).zip(named(y)).map(|(x, y)| Geometry::Point { x, y, is_lon_lat }));
    }
    for wanted in SHAPE_NAMES {
        if let Some(index) = column(names, wanted, "--geometry-column")? {
            return Ok(Some(Geometry::Shape(index)));
        }
    }
    for (xs, ys, is_lon_lat) in [(LONGITUDES, LATITUDES, true), (EASTINGS, NORTHINGS, false)] {
        if let Some((x, y)) =
            column(names, xs, "--lon with --lat")?.zip(column(names, ys, "--lon with --lat")?)
        {
            return Ok(Some(Geometry::Point { x, y, is_lon_lat }));
        }
    }
    Ok(None)
}

/// Whether a column of this name would be taken for the geometry ahead of any other.
pub(crate) fn is_first_choice(name: &str) -> bool {
    SHAPE_NAMES[0].contains(&simplified(name).as_str())
}

/// Whether a column of this name would be read as WKT or WKB, rather than as a coordinate.
pub(crate) fn is_shape(name: &str, options: &ReadOptions) -> bool {
    let is_usual = SHAPE_NAMES.iter().any(|names| names.contains(&simplified(name).as_str()));
    options.geometry_column.is_some() || options.point_columns.is_none() && is_usual
}

/// What [`find_geometry`] looked for.
pub(crate) fn wanted(options: &ReadOptions) -> String {
    match (&options.geometry_column, &options.point_columns) {
        (Some(name), _) => format!("a column `{name}`"),
        (_, Some((x, y))) => format!("columns `{x}` and `{y}`"),
        _ => "a geometry (WKT, geometry, or longitude and latitude); --geometry-column, or --lon with --lat, names one".to_owned(),
    }
}
