use crate::Crs;

/// How to read an input. Options that do not concern its format are ignored.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct ReadOptions {
    pub(crate) crs: Option<Crs>,
    pub(crate) skip_invalid: bool,
    pub(crate) encoding: Option<String>,
    pub(crate) layer: Option<String>,
    pub(crate) delimiter: Option<u8>,
    pub(crate) geometry_column: Option<String>,
    pub(crate) point_columns: Option<(String, String)>,
    pub(crate) threads: Option<usize>,
    pub(crate) read_ahead: Option<usize>,
}

impl ReadOptions {
    /// The defaults.
    pub fn new() -> ReadOptions {
        ReadOptions::default()
    }

    /// Declares the primary geometry's CRS, whatever the file says. Nothing is reprojected.
    pub fn crs(self, crs: Crs) -> ReadOptions {
        ReadOptions { crs: Some(crs), ..self }
    }

    /// Leaves out rows whose geometry cannot be read, and counts them, rather than stopping.
    pub fn skip_invalid(self, skip_invalid: bool) -> ReadOptions {
        ReadOptions { skip_invalid, ..self }
    }

    /// The encoding of text and of a Shapefile's attributes, such as `windows-1252`, `GBK` or `cp850`.
    /// A byte-order mark overrides it. Default: what the file says, else UTF-8, else a guess with a warning.
    pub fn encoding(self, label: impl Into<String>) -> ReadOptions {
        ReadOptions { encoding: Some(label.into()), ..self }
    }

    /// Which layer of a GeoPackage or a zip to read, where there are several.
    pub fn layer(self, name: impl Into<String>) -> ReadOptions {
        ReadOptions { layer: Some(name.into()), ..self }
    }

    /// CSV's delimiter. Default: whichever of comma, semicolon, tab and bar gives a header.
    pub fn delimiter(self, delimiter: u8) -> ReadOptions {
        ReadOptions { delimiter: Some(delimiter), ..self }
    }

    /// The column of CSV, or of plain Parquet or Arrow, that holds WKT or WKB. Default: found by its name.
    pub fn geometry_column(self, name: impl Into<String>) -> ReadOptions {
        ReadOptions { geometry_column: Some(name.into()), ..self }
    }

    /// Likewise, the columns that hold longitude and latitude, or x and y. Default: found by their names.
    pub fn point_columns(self, x: impl Into<String>, y: impl Into<String>) -> ReadOptions {
        ReadOptions { point_columns: Some((x.into(), y.into())), ..self }
    }

    /// The most threads that decode GeoParquet. Default: the size of rayon's current pool.
    pub fn threads(self, threads: usize) -> ReadOptions {
        ReadOptions { threads: Some(threads), ..self }
    }

    /// About the most bytes of GeoParquet to decode ahead of the caller. Default: 64 MiB.
    pub fn read_ahead(self, bytes: usize) -> ReadOptions {
        ReadOptions { read_ahead: Some(bytes), ..self }
    }
}

/// A version of GeoParquet to write.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum GeoParquetVersion {
    /// WKB with a bbox covering column.
    #[default]
    V1_1,
    /// Parquet's own GEOMETRY and GEOGRAPHY types, with their statistics, and the covering too.
    V2_0,
}

impl std::str::FromStr for GeoParquetVersion {
    type Err = crate::Error;

    fn from_str(text: &str) -> crate::Result<GeoParquetVersion> {
        match text {
            "1.1" => Ok(GeoParquetVersion::V1_1),
            "2.0" => Ok(GeoParquetVersion::V2_0),
            _ => Err(crate::Error::argument(format!("`{text}` is not one of 1.1, 2.0"))),
        }
    }
}

/// How to write an output. Options that do not concern its format are ignored.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct WriteOptions {
    pub(crate) geoparquet_version: GeoParquetVersion,
    pub(crate) raw_text: bool,
    pub(crate) compression: Option<parquet::basic::Compression>,
}

impl WriteOptions {
    /// The defaults.
    pub fn new() -> WriteOptions {
        WriteOptions::default()
    }

    /// The version of GeoParquet. Default: 1.1.
    pub fn geoparquet_version(self, geoparquet_version: GeoParquetVersion) -> WriteOptions {
        WriteOptions { geoparquet_version, ..self }
    }

    /// Writes CSV text as it is, even where a spreadsheet would run it as a formula.
    pub fn raw_text(self, raw_text: bool) -> WriteOptions {
        WriteOptions { raw_text, ..self }
    }

    /// GeoParquet's compression. Default: zstd, level 3.
    pub fn compression(self, compression: parquet::basic::Compression) -> WriteOptions {
        WriteOptions { compression: Some(compression), ..self }
    }
}
