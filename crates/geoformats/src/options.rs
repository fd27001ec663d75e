use std::path::PathBuf;
use std::sync::Arc;

use spq_storage::TempStore;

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
    /// `Some(None)` says that no cell is quoted.
    pub(crate) quote: Option<Option<u8>>,
    pub(crate) column_types: Vec<(String, ColumnType)>,
    pub(crate) text_columns: Vec<String>,
    pub(crate) date_format: Option<String>,
    pub(crate) geometry_column: Option<String>,
    pub(crate) point_columns: Option<(String, String)>,
    pub(crate) threads: Option<usize>,
    read_ahead: Option<usize>,
    pub(crate) temp_store: TempStore,
    stash: Option<Arc<Stash>>,
    pub(crate) parse_again: bool,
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

    /// CSV's quote, or `None` if no cell is quoted. Default: `"`, unless a file of tabs or bars shows that
    /// to be an ordinary character.
    pub fn quote(self, quote: Option<u8>) -> ReadOptions {
        ReadOptions { quote: Some(quote), ..self }
    }

    /// Gives columns of CSV their types. Default: the narrowest type that holds all of a column's values.
    pub fn column_types(
        mut self,
        types: impl IntoIterator<Item = (impl Into<String>, ColumnType)>,
    ) -> ReadOptions {
        self.column_types.extend(types.into_iter().map(|(name, declared)| (name.into(), declared)));
        self
    }

    /// Keeps these columns of CSV as text, if it has them and they are given no other type.
    pub fn text_columns(self, names: impl IntoIterator<Item = impl Into<String>>) -> ReadOptions {
        ReadOptions { text_columns: names.into_iter().map(Into::into).collect(), ..self }
    }

    /// How CSV spells dates, as for `strftime`: `%d/%m/%Y`. A time of day may follow it. Default: any
    /// usual spelling that leaves no doubt.
    pub fn date_format(self, format: impl Into<String>) -> ReadOptions {
        ReadOptions { date_format: Some(format.into()), ..self }
    }

    /// The column of CSV, or of plain Parquet or Arrow, that holds WKT, WKB or GeoJSON. Default: found by
    /// its name and values.
    pub fn geometry_column(self, name: impl Into<String>) -> ReadOptions {
        ReadOptions { geometry_column: Some(name.into()), ..self }
    }

    /// Likewise, the columns that hold longitude and latitude, or x and y. One name for both means
    /// a column of CSV with pairs, longitude first.
    pub fn point_columns(self, x: impl Into<String>, y: impl Into<String>) -> ReadOptions {
        ReadOptions { point_columns: Some((x.into(), y.into())), ..self }
    }

    /// The names that [`point_columns`](Self::point_columns) was given.
    pub fn named_point_columns(&self) -> Option<(&str, &str)> {
        self.point_columns.as_ref().map(|(x, y)| (&**x, &**y))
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

    /// Makes all readers that are opened with these options share `bytes` of memory for their parsed CSV and
    /// GeoJSON. Default: each reader has [`read_ahead`](Self::read_ahead) to itself.
    pub fn shared_memory(self, bytes: usize) -> ReadOptions {
        ReadOptions { stash: Some(Arc::new(Stash::new(bytes, self.temp_store.clone()))), ..self }
    }

    /// Drops the parsed rows that do not fit in memory, and parses them again if they are read. That is faster
    /// than a temporary file when only the first rows will be read. Default: false.
    pub fn parse_again(self, parse_again: bool) -> ReadOptions {
        ReadOptions { parse_again, ..self }
    }

    /// The folder for temporary files. Default: the system's.
    pub fn temp_dir(self, folder: impl Into<PathBuf>) -> ReadOptions {
        ReadOptions { temp_store: TempStore::new(folder), ..self }
    }

    pub(crate) fn ahead_bytes(&self) -> usize {
        self.read_ahead.unwrap_or(HELD_BYTES)
    }

    pub(crate) fn stash(&self) -> Arc<Stash> {
        self.stash
            .clone()
            .unwrap_or_else(|| Arc::new(Stash::new(self.ahead_bytes(), self.temp_store.clone())))
    }
}

/// A type that a column of CSV can be given.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ColumnType {
    /// The cells as they are.
    Text,
    /// 64 bits, with a sign.
    Integer,
    /// 64 bits.
    Float,
    /// `true`, `t`, `yes`, `y` or `1` and their opposites, in any case.
    Boolean,
    /// A day.
    Date,
    /// A day and a time. It is in UTC if the cells have offsets.
    Timestamp,
    /// A time of day.
    Time,
}

impl ColumnType {
    /// Each type's name, and then its names in SQL.
    const NAMES: [(ColumnType, &[&str]); 7] = [
        (ColumnType::Text, &["text", "string", "varchar"]),
        (ColumnType::Integer, &["integer", "int", "bigint"]),
        (ColumnType::Float, &["float", "double"]),
        (ColumnType::Boolean, &["boolean", "bool"]),
        (ColumnType::Date, &["date"]),
        (ColumnType::Timestamp, &["timestamp", "datetime"]),
        (ColumnType::Time, &["time"]),
    ];

    /// Reads `name:type,name:type`.
    pub fn parse_list(text: &str) -> crate::Result<Vec<(String, ColumnType)>> {
        let item = |item: &str| {
            let wrong = || crate::Error::argument(format!("`{item}` is not of the form name:type"));
            let (name, declared) = item.rsplit_once(':').ok_or_else(wrong)?;
            Ok((name.trim().to_owned(), declared.trim().parse()?))
        };
        text.split(',').map(item).collect()
    }
}

impl std::str::FromStr for ColumnType {
    type Err = crate::Error;

    fn from_str(text: &str) -> crate::Result<ColumnType> {
        let is_named = |names: &[&str]| names.iter().any(|name| name.eq_ignore_ascii_case(text));
        let found = ColumnType::NAMES.into_iter().find(|(_, names)| is_named(names));
        found.map(|(found, _)| found).ok_or_else(|| {
            let names = ColumnType::NAMES.map(|(_, names)| names[0]).join(", ");
            crate::Error::argument(format!("`{text}` is not one of {names}"))
        })
    }
}

impl std::fmt::Display for ColumnType {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(ColumnType::NAMES[*self as usize].1[0])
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
    pub(crate) point_columns: Option<[String; 2]>,
    pub(crate) compression: Option<parquet::basic::Compression>,
    memory: Option<usize>,
    pub(crate) temp_store: TempStore,
    pub(crate) keeps_existing: bool,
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

    /// Gives CSV two columns with these names in the place of WKT. Every geometry must then be a point.
    pub fn point_columns(self, x: impl Into<String>, y: impl Into<String>) -> WriteOptions {
        WriteOptions { point_columns: Some([x.into(), y.into()]), ..self }
    }

    /// Whether to replace what is at the path, and a Shapefile's other files. If not, a file that is there when
    /// the writer starts or finishes is an error. Default: true.
    pub fn overwrite(self, overwrite: bool) -> WriteOptions {
        WriteOptions { keeps_existing: !overwrite, ..self }
    }

    /// GeoParquet's compression. Default: zstd, level 3.
    pub fn compression(self, compression: parquet::basic::Compression) -> WriteOptions {
        WriteOptions { compression: Some(compression), ..self }
    }

    /// About the most bytes of rows to hold. A Shapefile's and FlatGeobuf's further rows wait in unnamed temporary
    /// files. GeoParquet gets smaller row groups with less than the default, and takes more, with a warning, for a
    /// table of very many columns. Default: 64 MiB.
    pub fn memory(self, bytes: usize) -> WriteOptions {
        WriteOptions { memory: Some(bytes), ..self }
    }

    /// The folder for temporary files. Default: the system's.
    pub fn temp_dir(self, folder: impl Into<PathBuf>) -> WriteOptions {
        WriteOptions { temp_store: TempStore::new(folder), ..self }
    }

    pub(crate) fn stash(&self) -> Stash {
        Stash::new(self.held_bytes(), self.temp_store.clone())
    }

    pub(crate) fn held_bytes(&self) -> usize {
        self.memory.unwrap_or(HELD_BYTES)
    }
}
