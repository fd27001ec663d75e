//! Finds the delimiter, the header and the geometry together: the header is the first row that, under
//! some delimiter, names a geometry.

use std::io::Read;

use csv::StringRecord;

use crate::text::utf8::Text;
use crate::{Error, ReadOptions, Result};

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
const ROWS_SEARCHED: usize = 50;
const BYTES_SEARCHED: u64 = 1 << 20;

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
pub(super) enum Geometry {
    /// WKT or hexadecimal WKB.
    Shape(usize),
    Point {
        x: usize,
        y: usize,
        is_lon_lat: bool,
    },
}

#[derive(Clone)]
pub(super) struct Header {
    pub delimiter: u8,
    pub names: Vec<String>,
    pub geometry: Geometry,
    /// Where the rows start.
    pub end: u64,
    /// How many rows with something in them lie above it.
    pub titles: usize,
    /// Whether a space follows each delimiter, as people type it.
    pub is_spaced: bool,
}

pub(super) fn reader<R: Read>(text: R, delimiter: u8) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text)
}

pub(super) fn is_blank(record: &StringRecord) -> bool {
    record
        .iter()
        .all(|cell| cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{1a}').is_empty())
}

fn simplified(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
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

fn find_geometry(names: &[String], options: &ReadOptions) -> Result<Option<Geometry>> {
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

fn header_under(text: &Text, delimiter: u8, options: &ReadOptions) -> Result<Option<Header>> {
    let (mut reader, mut record, mut titles) =
        (reader(text.from(0)?.take(BYTES_SEARCHED), delimiter), StringRecord::new(), 0);
    while titles < ROWS_SEARCHED && reader.read_record(&mut record).unwrap_or(false) {
        // A space after the delimiter hides the quotes from the parser.
        let names: Vec<_> =
            record.iter().map(|name| name.trim().trim_matches('"').to_owned()).collect();
        let start = record.position().map_or(0, csv::Position::byte);
        if let Some(geometry) =
            find_geometry(&names, options).map_err(|error| error.at(text.line_at(start)))?
        {
            let is_spaced =
                record.len() > 1 && record.iter().skip(1).all(|name| name.starts_with(' '));
            return Ok(Some(Header {
                is_spaced,
                delimiter,
                names,
                geometry,
                end: reader.position().byte(),
                titles,
            }));
        }
        titles += usize::from(!is_blank(&record) && !record[0].starts_with("sep="));
    }
    Ok(None)
}

pub(super) fn find(text: &Text, options: &ReadOptions) -> Result<Header> {
    let delimiters = options.delimiter.map_or(DELIMITERS.to_vec(), |delimiter| vec![delimiter]);
    let headers = delimiters
        .iter()
        .map(|&delimiter| header_under(text, delimiter, options))
        .collect::<Result<Vec<_>>>()?;
    let best = headers
        .into_iter()
        .flatten()
        .min_by_key(|header| (header.end, std::cmp::Reverse(header.names.len())));
    best.ok_or_else(|| {
        let mut start = Vec::new();
        let _ = text.from(0).map(|text| text.take(200).read_to_end(&mut start));
        let start = String::from_utf8_lossy(&start);
        let wanted = match (&options.geometry_column, &options.point_columns) {
            (Some(name), _) => format!("a column `{name}`"),
            (_, Some((x, y))) => format!("columns `{x}` and `{y}`"),
            _ => "a geometry (WKT, geometry, or longitude and latitude); --geometry-column, or --lon with --lat, names one".to_owned(),
        };
        let line = start.trim_start().lines().next().unwrap_or_default();
        Error::data(format!("read as CSV, starting {line:?}, it has no header with {wanted}"))
    })
}
