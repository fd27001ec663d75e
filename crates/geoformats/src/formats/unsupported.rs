//! Recognises the formats that cannot be read, so that the error can name them.

use crate::{Error, Result};

/// The number of bytes from a file's start that [`refuse`] needs.
pub(crate) const HEAD_BYTES: u64 = 2048;

/// An offset, the bytes there, and the format.
const SIGNATURES: &[(usize, &[u8], &str)] = &[
    (6, b"OSMHeader", "OpenStreetMap PBF"),
    (0, b"PMTiles", "PMTiles"),
    (0, b"II*\0", "TIFF"),
    (0, b"MM\0*", "TIFF"),
    (0, b"II+\0", "TIFF"),
    (0, b"\x89HDF", "HDF5 or NetCDF"),
    (0, b"CDF\x01", "NetCDF"),
    (0, b"CDF\x02", "NetCDF"),
    (0, b"LASF", "a LAS point cloud"),
    (0, b"ORC\x0a", "ORC"),
    (0, b"Obj\x01", "Avro"),
    (0, b"FEA1", "Feather version 1"),
    (8, b"DUCK", "a DuckDB database"),
    (0, b"PARE", "encrypted Parquet"),
    (0, b"\xd0\xcf\x11\xe0", "an old Excel or other Office file"),
    (4, b"Standard Jet DB", "an Access or personal geodatabase"),
    (0, b"AC10", "AutoCAD DWG"),
    (0, b"%PDF-", "PDF"),
    (0, b"\x89PNG", "a PNG image"),
    (0, b"\xff\xd8\xff", "a JPEG image"),
    (0, b"!table", "MapInfo TAB"),
];

const PACKINGS: &[(usize, &[u8], &str)] = &[
    (0, b"\x28\xb5\x2f\xfd", "zstd"),
    (4, b"1AY&SY", "bzip2"),
    (0, b"\xfd7zXZ", "xz"),
    (0, b"7z\xbc\xaf", "7-Zip"),
    (0, b"Rar!\x1a", "RAR"),
    (257, b"ustar\0", "tar"),
    (257, b"ustar  \0", "tar"),
];

/// What marks each kind of XML, in the order in which they are looked for.
const XML: &[(&str, &str)] = &[
    ("<kml", "KML"),
    ("<gpx", "GPX"),
    ("<osm", "OpenStreetMap XML"),
    ("opengis.net/gml", "GML"),
    ("<html", "HTML"),
    ("<svg", "SVG"),
    ("<?xml", "XML"),
];

pub(crate) fn refuse(head: &[u8]) -> Result<()> {
    let find = |known: &[(usize, &[u8], &'static str)]| {
        known
            .iter()
            .find(|(at, bytes, _)| head.get(*at..at + bytes.len()) == Some(bytes))
            .map(|(.., name)| *name)
    };
    if let Some(packing) = find(PACKINGS) {
        return Err(Error::data(format!(
            "this is packed with {packing}; unpack it first, or use gzip"
        )));
    }
    let text = String::from_utf8_lossy(head).to_ascii_lowercase();
    let text = text.trim_start_matches(|c: char| c == '\u{feff}' || c.is_whitespace());
    let words: Vec<_> = text.split_whitespace().take(3).collect();
    let format = find(SIGNATURES).or_else(|| match (&words[..], head) {
        _ if text.starts_with('<') => {
            XML.iter().find(|(mark, _)| text.contains(mark)).map(|(_, name)| *name)
        }
        (["0", "section", ..], _) => Some("AutoCAD DXF"),
        (["version", _, "charset"], _) => Some("MapInfo MIF"),
        (_, [3, _, 1..=12, 1..=31, ..]) => Some("a dBASE table without its .shp"),
        _ => None,
    });
    format.map_or(Ok(()), |format| Err(Error::unsupported(format)))
}
