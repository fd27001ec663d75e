use std::fmt;
use std::path::Path;
use std::str::FromStr;

use crate::{Error, Result};

/// A format that can be written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// GeoParquet.
    GeoParquet,
    /// Arrow IPC.
    Arrow,
    /// A GeoJSON FeatureCollection.
    GeoJson,
    /// One GeoJSON feature a line.
    GeoJsonLines,
    /// ESRI Shapefile.
    Shapefile,
    /// FlatGeobuf.
    FlatGeobuf,
    /// Comma-separated text with a column of WKT.
    Csv,
    /// Tab-separated text with a column of WKT.
    Tsv,
    /// One GeoJSON feature a line, each after a record separator (RFC 8142).
    GeoJsonSequence,
    /// Arrow IPC in its streaming form, even in a file.
    ArrowStream,
    /// GeoPackage, with one layer and its spatial index.
    GeoPackage,
    /// Aligned text for a person to read, with long cells cut short.
    Table,
}

/// Each format's name, then its other names and extensions.
const NAMES: &[(Format, &[&str])] = &[
    (Format::GeoParquet, &["geoparquet"]),
    (Format::Arrow, &["arrow", "feather", "ipc"]),
    (Format::ArrowStream, &["arrows"]),
    (Format::GeoJson, &["geojson", "json"]),
    (Format::GeoJsonLines, &["geojsonl", "geojsonseq", "ndjson", "ndgeojson", "jsonl"]),
    (Format::GeoJsonSequence, &["geojsons"]),
    (Format::Shapefile, &["shp", "shapefile", "zip"]),
    (Format::FlatGeobuf, &["fgb", "flatgeobuf"]),
    (Format::GeoPackage, &["gpkg", "geopackage"]),
    (Format::Csv, &["csv"]),
    (Format::Tsv, &["tsv"]),
    (Format::Table, &["table"]),
];

impl Format {
    /// The names of the formats that can be written.
    pub fn names() -> impl Iterator<Item = &'static str> {
        NAMES.iter().map(|(_, names)| names[0])
    }

    /// The format that a path's extension names, in any case. A text format's may be followed by `.gz`.
    pub fn from_path(path: impl AsRef<Path>) -> Option<Format> {
        let named = |path: &Path| path.extension()?.to_str()?.parse().ok();
        let path = path.as_ref();
        if is_gzip(path) {
            named(Path::new(path.file_stem()?)).filter(|format: &Format| format.is_text())
        } else {
            named(path)
        }
    }

    pub(crate) fn is_text(self) -> bool {
        matches!(
            self,
            Format::GeoJson
                | Format::GeoJsonLines
                | Format::GeoJsonSequence
                | Format::Csv
                | Format::Tsv
        )
    }
}

pub(crate) fn is_gzip(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"))
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(text: &str) -> Result<Format> {
        let named = NAMES
            .iter()
            .find(|(_, names)| names.iter().any(|name| name.eq_ignore_ascii_case(text)));
        named
            .map(|(format, _)| *format)
            .ok_or_else(|| Error::argument(format!("`{text}` is not a format")))
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        NAMES
            .iter()
            .filter(|(format, _)| format == self)
            .try_for_each(|(_, names)| f.write_str(names[0]))
    }
}
