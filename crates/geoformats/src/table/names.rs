//! The columns that could be the geometry of a table that does not mark it, by their names.

use std::collections::HashMap;

use crate::ReadOptions;

// These names are in lower case, with no spaces or punctuation. An earlier list wins.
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

/// Parts of longer names, as in `stop_lon` and `stop_lat`, and whether they mean degrees.
const AXIS_WORDS: [(&str, &str, bool); 7] = [
    ("longitude", "latitude", true),
    ("long", "lat", true),
    ("lon", "lat", true),
    ("lng", "lat", true),
    ("easting", "northing", false),
    ("xcoord", "ycoord", false),
    ("coordx", "coordy", false),
];
/// Two numbers in one cell are read as a position only if the column's name contains one of these words.
const PAIR_WORDS: [&str; 7] = ["location", "point", "coord", "lat", "geo", "position", "gps"];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum GeometrySource {
    /// WKT, WKB or GeoJSON.
    Shape(usize),
    /// Longitude and latitude in one cell.
    Pair {
        column: usize,
        is_lat_first: bool,
    },
    Point {
        x: usize,
        y: usize,
        is_lon_lat: bool,
    },
}

impl GeometrySource {
    /// The columns that hold the geometry. A geometry in one column gives that column twice.
    #[inline]
    pub(crate) fn columns(self) -> [usize; 2] {
        match self {
            GeometrySource::Shape(column) | GeometrySource::Pair { column, .. } => [column; 2],
            GeometrySource::Point { x, y, .. } => [x, y],
        }
    }
}

/// Why columns could be the geometry. An earlier reason wins.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rank {
    Stated,
    Encoding,
    Geometry,
    LonLat,
    EastNorth,
    /// For this rank and the later ones the name proves nothing, so the values must be geometry.
    AnyShape,
    LongerLonLat,
    Pair,
    LongerEastNorth,
}

fn simplified(name: &str) -> String {
    // This is longer than any name that is looked for. A row that is tried as a header may hold a huge
    // geometry.
    const LETTERS: usize = 64;
    name.chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .take(LETTERS)
        .collect()
}

/// The column that a user means by `wanted`: the one of that very name, or else in another case.
pub(crate) fn position(names: &[String], wanted: &str) -> Option<usize> {
    let (wanted, lower) = (wanted.trim(), wanted.trim().to_lowercase());
    let exact = names.iter().position(|name| name == wanted);
    exact.or_else(|| names.iter().position(|name| name.to_lowercase() == lower))
}

/// The columns that the options name, or else all whose names suggest a shape or a coordinate.
pub(super) fn suggested(names: &[String], options: &ReadOptions) -> Vec<(Rank, GeometrySource)> {
    let named = |wanted: &String| position(names, wanted);
    let stated = match (&options.geometry_column, &options.point_columns) {
        (Some(name), _) => named(name).map(GeometrySource::Shape),
        (_, Some((x, y))) => named(x).zip(named(y)).map(|(x, y)| match x == y {
            true => GeometrySource::Pair { column: x, is_lat_first: false },
            false => GeometrySource::Point {
                x,
                y,
                is_lon_lat: !EASTINGS.contains(&&*simplified(&names[x])),
            },
        }),
        _ => return usual(names),
    };
    stated.map(|geometry| (Rank::Stated, geometry)).into_iter().collect()
}

fn usual(names: &[String]) -> Vec<(Rank, GeometrySource)> {
    // A few columns of one kind are enough to report that the choice is ambiguous.
    const MOST_ALIKE: usize = 4;
    let names: Vec<_> = names.iter().map(|name| simplified(name)).collect();
    let among = |wanted: &'static [&str]| {
        let names = &names;
        (0..names.len()).filter(move |&column| wanted.contains(&&*names[column])).take(MOST_ALIKE)
    };
    let mut found = Vec::new();
    for (rank, wanted) in [Rank::Encoding, Rank::Geometry].into_iter().zip(SHAPE_NAMES) {
        found.extend(among(wanted).map(|column| (rank, GeometrySource::Shape(column))));
    }
    for (rank, xs, ys) in
        [(Rank::LonLat, LONGITUDES, LATITUDES), (Rank::EastNorth, EASTINGS, NORTHINGS)]
    {
        let is_lon_lat = rank == Rank::LonLat;
        for x in among(xs) {
            found.extend(among(ys).map(|y| (rank, GeometrySource::Point { x, y, is_lon_lat })));
        }
    }
    let positions: HashMap<_, _> = names.iter().zip(0..).collect();
    let is_longer = |name: &str| !LONGITUDES.contains(&name) && !EASTINGS.contains(&name);
    for (x, name) in names.iter().enumerate().filter(|(_, name)| is_longer(name)) {
        found.extend(AXIS_WORDS.iter().find_map(|&(east, north, is_lon_lat)| {
            let (before, after) = name.rsplit_once(east)?;
            let y = *positions.get(&format!("{before}{north}{after}"))?;
            let rank = if is_lon_lat { Rank::LongerLonLat } else { Rank::LongerEastNorth };
            Some((rank, GeometrySource::Point { x, y, is_lon_lat }))
        }));
    }
    found
}

pub(super) fn may_hold_pairs(name: &str) -> bool {
    let name = simplified(name);
    PAIR_WORDS.iter().any(|word| name.contains(word))
}

/// What a name such as `lat_lng` says of the order in a pair.
pub(super) fn has_lat_first(name: &str) -> Option<bool> {
    let name = simplified(name);
    Some(name.find("lat")? < name.find("lon").or(name.find("lng"))?)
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

/// Describes the columns that were looked for, for the error when none is found.
pub(crate) fn wanted(options: &ReadOptions) -> String {
    match (&options.geometry_column, &options.point_columns) {
        (Some(name), _) => format!("a column `{name}`"),
        (_, Some((x, y))) => format!("columns `{x}` and `{y}`"),
        _ => "a geometry (WKT, geometry, or longitude and latitude); --geometry-column, or --lon with --lat, names one".to_owned(),
    }
}
