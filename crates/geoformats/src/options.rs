use std::sync::Arc;

use crate::Crs;
use crate::table::stash::Stash;

/// What a reader or a writer holds in memory, unless it is told otherwise.
const HELD_BYTES: usize = 64 << 20;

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
    read_ahead: Option<usize>,
    stash: Option<Arc<Stash>>,
    pub(crate) reads_little: bool,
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

    /// About the most bytes to hold decoded ahead of the caller. CSV and GeoJSON are parsed when they are
    /// opened, and the rest of their rows wait in unnamed temporary files. Default: 64 MiB.
    pub fn read_ahead(self, bytes: usize) -> ReadOptions {
        ReadOptions { read_ahead: Some(bytes), ..self }
    }

    /// For `geoconvert`: all readers with these options share `bytes` for their parsed rows. If few rows
    /// are likely to be wanted, those that do not fit are dropped and parsed again.
    #[doc(hidden)]
    pub fn sharing(self, bytes: usize, reads_little: bool) -> ReadOptions {
        ReadOptions { stash: Some(Arc::new(Stash::new(bytes))), reads_little, ..self }
    }

    pub(crate) fn ahead_bytes(&self) -> usize {
        self.read_ahead.unwrap_or(HELD_BYTES)
    }

    pub(crate) fn stash(&self) -> Arc<Stash> {
        self.stash.clone().unwrap_or_else(|| Arc::new(Stash::new(self.ahead_bytes())))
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
    memory: Option<usize>,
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

    /// About the most bytes of rows to hold. A Shapefile's, FlatGeobuf's and wide GeoParquet's further rows wait
    /// in unnamed temporary files. The bytes written do not depend on it. Default: 64 MiB.
    pub fn memory(self, bytes: usize) -> WriteOptions {
        WriteOptions { memory: Some(bytes), ..self }
    }

    pub(crate) fn held_bytes(&self) -> usize {
        self.memory.unwrap_or(HELD_BYTES)
    }
}
