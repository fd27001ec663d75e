//! The formats that can be written, by name and by extension.

use std::path::Path;
use std::str::FromStr;

use geoformats::Format;
use spq_storage::display_name;

use crate::{Error, Result};

/// The path that means standard input or output.
pub(crate) const STANDARD_STREAM: &str = "-";

/// A format to write.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum OutputFormat {
    /// Spatial Parquet, whose name is `parquet`.
    SpatialParquet,
    /// An archive of vector tiles, whose name is `pmtiles`. It is generalised, and cannot be read back.
    Pmtiles,
    /// Any other.
    Other(Format),
}

impl OutputFormat {
    /// The names that `parse` takes.
    pub fn names() -> impl Iterator<Item = &'static str> {
        ["parquet"].into_iter().chain(Format::names()).chain(["pmtiles"])
    }

    /// The format that an output's extension names. Standard output gets GeoJSON lines.
    pub fn from_path(path: impl AsRef<Path>) -> Option<OutputFormat> {
        let path = path.as_ref();
        if path.as_os_str() == STANDARD_STREAM {
            Some(OutputFormat::Other(Format::GeoJsonLines))
        } else if path.extension()?.eq_ignore_ascii_case("parquet") {
            Some(OutputFormat::SpatialParquet)
        } else if path.extension()?.eq_ignore_ascii_case("pmtiles") {
            Some(OutputFormat::Pmtiles)
        } else {
            Format::from_path(path).map(OutputFormat::Other)
        }
    }
}

impl FromStr for OutputFormat {
    type Err = Error;

    fn from_str(name: &str) -> Result<OutputFormat> {
        match name.to_ascii_lowercase().as_str() {
            "parquet" | "spatial-parquet" | "spatialparquet" => Ok(OutputFormat::SpatialParquet),
            "pmtiles" => Ok(OutputFormat::Pmtiles),
            _ => name
                .parse()
                .map(OutputFormat::Other)
                .map_err(|_| unknown_format(&format!("`{name}` is not a format"))),
        }
    }
}

fn unknown_format(cause: &str) -> Error {
    Error::Usage(format!(
        "{cause}; --to takes {}",
        OutputFormat::names().collect::<Vec<_>>().join(", ")
    ))
}

/// The error for an output whose extension names none of these formats. It says what does write such a file.
pub(crate) fn unknown_extension(output: &Path) -> Error {
    let name = display_name(output);
    let extension =
        Path::new(&name).extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let other_way = match &*extension {
        "" => "for a folder, give --partition-by, --max-file-size or --append".to_owned(),
        "mbtiles" => "tippecanoe's tile-join makes .mbtiles from our .pmtiles".to_owned(),
        "duckdb" | "ddb" => "DuckDB loads our .geoparquet".to_owned(),
        "topojson" => "geo2topo makes TopoJSON from our .geojson".to_owned(),
        "svg" | "png" | "jpg" => {
            "`spq plot` draws the data as .svg, and QGIS exports maps".to_owned()
        }
        "kml" | "kmz" | "gml" | "gpx" | "dxf" | "dgn" | "tab" | "mif" | "gdb" | "sqlite"
        | "xlsx" | "ods" | "sql" | "pdf" => {
            format!("GDAL's ogr2ogr makes .{extension} from our .gpkg")
        }
        _ => "GDAL's ogr2ogr makes most other formats from our .gpkg".to_owned(),
    };
    unknown_format(&format!(
        "the extension of {name} names no format that can be written; {other_way}"
    ))
}
