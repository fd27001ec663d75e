use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::packed::page::Coding;
use crate::portable::decimal::PRECISION;
use crate::{Error, ErrorKind, Result};

pub(crate) const DEFAULT_MEMORY: usize = 1 << 30;

/// Declares an option whose variants have the names that the command line and files use.
macro_rules! named {
    ($(#[$meta:meta])* $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $text:literal,)* }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_meta])* $variant,)*
        }

        impl $name {
            /// The names that `parse` takes and `to_string` gives.
            pub const NAMES: &[&str] = &[$($text),*];
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $($name::$variant => $text,)* })
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<$name> {
                match text {
                    $($text => Ok($name::$variant),)*
                    _ => Err(Error::argument(format!("`{text}` is not one of {}", $name::NAMES.join(", ")))),
                }
            }
        }
    };
}

named! {
    /// The order of rows in the file.
    Sort {
        /// Along a Hilbert curve.
        #[default]
        Hilbert = "hilbert",
        /// Along a Z curve.
        Z = "z",
        /// In R*-Grove partitions, each a page, and along a Hilbert curve within them.
        RGrove = "rgrove",
        /// As given.
        None = "none",
    }
}

named! {
    /// How geometry is laid out in Parquet's columns.
    Layout {
        /// Encoded pages: the smallest and fastest. Only this library reads the geometry.
        #[default]
        Packed = "packed",
        /// Standard nested lists, which any Parquet engine can read and rewrite.
        Portable = "portable",
    }
}

named! {
    /// How the packed layout encodes coordinates.
    Codec {
        /// Deltas over the integers that suit the data.
        #[default]
        Auto = "auto",
        /// The paper's deltas of bit patterns.
        FpDelta = "fp-delta",
    }
}

named! {
    /// Parquet's general-purpose compression.
    Compression {
        /// No compression.
        #[default]
        None = "none",
        /// Gzip, level 6.
        Gzip = "gzip",
        /// Snappy.
        Snappy = "snappy",
        /// Zstandard, at the level of the [`Effort`].
        Zstd = "zstd",
    }
}

named! {
    /// How much time goes into making a file small.
    Effort {
        /// Tries no encodings for attributes, and compresses them lightly.
        Fast = "fast",
        /// Small files that are quick to write and to query.
        #[default]
        Default = "default",
        /// Large pages and strong compression: tens of times as slow to write, and slower for small windows.
        Max = "max",
    }
}

impl Sort {
    /// R*-Grove partitions stretches of the Hilbert curve when the input does not fit in memory.
    pub(crate) fn curve(self) -> Option<sfc::Curve> {
        match self {
            Sort::Hilbert | Sort::RGrove => Some(sfc::Curve::Hilbert),
            Sort::Z => Some(sfc::Curve::Z),
            Sort::None => None,
        }
    }
}

/// The type of x and y in the portable layout. No choice rounds anything.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scale {
    /// DECIMAL if every coordinate is exact at one scale, and otherwise DOUBLE.
    #[default]
    Auto,
    /// DECIMAL with this many places, up to 18. A coordinate that needs more is an error.
    Decimals(u8),
    /// DOUBLE.
    Double,
}

const LEAST_BYTES: usize = 64 << 10;
const GZIP_LEVEL: u32 = 6;

impl Compression {
    /// The `parquet` crate's codec, at the level that goes with `effort`.
    pub fn at(self, effort: Effort) -> parquet::basic::Compression {
        use parquet::basic::{Compression as Parquet, GzipLevel, ZstdLevel};
        let zstd_level = match effort {
            Effort::Fast => 1,
            Effort::Default => 3,
            Effort::Max => 19,
        };
        match self {
            Compression::None => Parquet::UNCOMPRESSED,
            Compression::Gzip => Parquet::GZIP(GzipLevel::try_new(GZIP_LEVEL).unwrap_or_default()),
            Compression::Snappy => Parquet::SNAPPY,
            Compression::Zstd => Parquet::ZSTD(ZstdLevel::try_new(zstd_level).unwrap_or_default()),
        }
    }
}

impl From<Compression> for parquet::basic::Compression {
    fn from(compression: Compression) -> Self {
        compression.at(Effort::Default)
    }
}

/// How to write a file. The defaults suit most data.
#[derive(Debug, Clone)]
#[must_use]
pub struct WriteOptions {
    pub(crate) sort: Sort,
    pub(crate) sort_group: Option<usize>,
    pub(crate) memory: usize,
    pub(crate) temp_dir: Option<PathBuf>,
    pub(crate) max_file_size: Option<u64>,
    pub(crate) overwrite: bool,
    pub(crate) append: bool,
    /// Whether the caller has set the layout or the codec.
    is_layout_chosen: bool,
    cancelled: Arc<AtomicBool>,
    pub(crate) layout: Layout,
    pub(crate) codec: Codec,
    pub(crate) scale: Scale,
    pub(crate) compression: Option<Compression>,
    pub(crate) attribute_compression: Compression,
    pub(crate) effort: Effort,
    page_vertices: Option<usize>,
    pub(crate) row_group_rows: usize,
    pub(crate) threads: Option<usize>,
    /// The columns of the overviews, if there are to be any.
    pub(crate) overviews: Option<Vec<String>>,
}

impl Default for WriteOptions {
    fn default() -> WriteOptions {
        WriteOptions {
            sort: Sort::Hilbert,
            sort_group: None,
            memory: DEFAULT_MEMORY,
            temp_dir: None,
            max_file_size: None,
            overwrite: true,
            append: false,
            is_layout_chosen: false,
            cancelled: Arc::default(),
            layout: Layout::Packed,
            codec: Codec::Auto,
            scale: Scale::Auto,
            compression: None,
            attribute_compression: Compression::Zstd,
            effort: Effort::Default,
            page_vertices: None,
            row_group_rows: 1 << 20,
            threads: None,
            overviews: None,
        }
    }
}

impl WriteOptions {
    /// The defaults.
    pub fn new() -> WriteOptions {
        WriteOptions::default()
    }

    /// The order of rows. Default: Hilbert.
    pub fn sort(self, sort: Sort) -> WriteOptions {
        WriteOptions { sort, ..self }
    }

    /// Sorts each `rows` consecutive rows on their own, as the paper does with a million. That prunes less well,
    /// but a writer of the packed layout then needs no temporary files. A group ends early if memory is full.
    /// Default: the whole input is one group.
    pub fn sort_group(self, rows: usize) -> WriteOptions {
        WriteOptions { sort_group: Some(rows), ..self }
    }

    /// About the most bytes to hold, from 64 KiB. Rows beyond that go to unnamed temporary files, and a smaller
    /// budget may give a larger file. The writer takes up to 1 MiB for each leaf column even if that is more,
    /// and then says so in its [warnings](crate::Writer::warnings). Default: 1 GiB.
    pub fn memory(self, bytes: usize) -> WriteOptions {
        WriteOptions { memory: bytes, ..self }
    }

    /// The folder for the temporary files. Default: the system's.
    pub fn temp_dir(self, folder: impl Into<PathBuf>) -> WriteOptions {
        WriteOptions { temp_dir: Some(folder.into()), ..self }
    }

    /// Makes the output a folder of files of at most this size, from 64 KiB. Only a single row can
    /// make one larger.
    pub fn max_file_size(self, bytes: u64) -> WriteOptions {
        WriteOptions { max_file_size: Some(bytes), ..self }
    }

    /// Whether [`Writer::create`](crate::Writer::create) may replace what is at its path. Default: true.
    pub fn overwrite(self, overwrite: bool) -> WriteOptions {
        WriteOptions { overwrite, ..self }
    }

    /// Has [`Writer::create`](crate::Writer::create) add files to a folder, which is made if it must be.
    /// Its files must have the same columns and CRSs. Any number of writers may append at once.
    pub fn append(self, append: bool) -> WriteOptions {
        WriteOptions { append, ..self }
    }

    /// Once `flag` is set, the writer soon fails with `Io(Interrupted)`, even inside `finish`.
    pub fn cancel_on(self, flag: Arc<AtomicBool>) -> WriteOptions {
        WriteOptions { cancelled: flag, ..self }
    }

    /// The layout of geometry. Default: packed.
    pub fn layout(self, layout: Layout) -> WriteOptions {
        WriteOptions { layout, is_layout_chosen: true, ..self }
    }

    /// The codec of the packed layout. Default: auto.
    pub fn codec(self, codec: Codec) -> WriteOptions {
        WriteOptions { codec, is_layout_chosen: true, ..self }
    }

    /// The type of x and y in the portable layout. Default: auto.
    pub fn scale(self, scale: Scale) -> WriteOptions {
        WriteOptions { scale, ..self }
    }

    /// Compression over geometry pages. Default: zstd when portable, and when packed only where it
    /// takes off about a quarter, which [`Effort::Fast`] and [`Codec::FpDelta`] do not try.
    pub fn compression(self, compression: Compression) -> WriteOptions {
        WriteOptions { compression: Some(compression), ..self }
    }

    /// Compression over the other columns. Default: zstd.
    pub fn attribute_compression(self, compression: Compression) -> WriteOptions {
        WriteOptions { attribute_compression: compression, ..self }
    }

    /// How much time goes into size.
    pub fn effort(self, effort: Effort) -> WriteOptions {
        WriteOptions { effort, ..self }
    }

    /// About how many vertices a page holds, up to 2²⁰. With smaller pages a window fetches less, and
    /// files are larger. Default: from 8,192 to 65,536, by the layout, the codec and the effort.
    pub fn page_vertices(self, vertices: usize) -> WriteOptions {
        WriteOptions { page_vertices: Some(vertices), ..self }
    }

    /// About the most rows in a row group. Their bytes and vertices also limit them. Default: 2²⁰.
    pub fn row_group_rows(self, rows: usize) -> WriteOptions {
        WriteOptions { row_group_rows: rows, ..self }
    }

    /// How many threads encode. The bytes written do not depend on it. Default: rayon's current pool.
    pub fn threads(self, threads: usize) -> WriteOptions {
        WriteOptions { threads: Some(threads), ..self }
    }

    /// Adds overviews that have these attributes, from which [`Reader::scan_generalised`](crate::Reader::scan_generalised)
    /// draws a large area with few bytes. A file holds them itself, and is first written to a temporary file. A folder
    /// gets them beside its index. Default: none, but a folder keeps those that it has.
    pub fn overviews(self, columns: impl IntoIterator<Item = impl Into<String>>) -> WriteOptions {
        WriteOptions { overviews: Some(columns.into_iter().map(Into::into).collect()), ..self }
    }

    /// Takes the layout and the codec of existing files, unless they have been chosen.
    pub fn like(self, layout: Option<Layout>, codec: Option<Codec>) -> WriteOptions {
        let layout = layout.filter(|_| !self.is_layout_chosen).unwrap_or(self.layout);
        let codec = codec.filter(|_| !self.is_layout_chosen).unwrap_or(self.codec);
        WriteOptions { layout, codec, ..self }
    }

    pub(crate) fn writes_folder(&self) -> bool {
        self.append || self.max_file_size.is_some()
    }

    /// The columns of the overviews that go inside the file.
    pub(crate) fn embedded_overviews(&self) -> Option<&[String]> {
        self.overviews.as_deref().filter(|_| !self.writes_folder())
    }

    /// The options for a level of this table's overviews.
    pub(crate) fn for_level(&self) -> WriteOptions {
        let (temp_dir, cancelled) = (self.temp_dir.clone(), self.cancelled.clone());
        WriteOptions {
            temp_dir,
            cancelled,
            memory: (self.memory / 3).max(LEAST_BYTES),
            ..WriteOptions::default()
        }
    }

    #[cfg(not(target_family = "wasm"))]
    pub(crate) fn temp_store(&self) -> spq_storage::TempStore {
        self.temp_dir.as_ref().map(spq_storage::TempStore::new).unwrap_or_default()
    }

    /// `None` in the portable layout.
    pub(crate) fn coding(&self) -> Option<Coding> {
        (self.layout == Layout::Packed).then_some(match self.codec {
            Codec::FpDelta => Coding::FpDelta,
            Codec::Auto => Coding::Blocks,
        })
    }

    pub(crate) fn vertices_in_page(&self) -> usize {
        self.page_vertices.unwrap_or(match (self.effort, self.coding()) {
            (Effort::Max, _) => 1 << 16,
            // A view reads whole pages, so smaller ones save it bytes at its edges.
            (_, Some(Coding::Blocks)) if self.overviews.is_none() => 1 << 14,
            _ => 1 << 13,
        })
    }

    pub(crate) fn vertices_in_block(&self) -> usize {
        (self.vertices_in_page() / 4)
            .clamp(1, if self.effort == Effort::Max { 1 << 14 } else { 1 << 10 })
    }

    pub(crate) fn check_cancelled(&self) -> Result<()> {
        let interrupted =
            || Error::new(ErrorKind::Io(std::io::ErrorKind::Interrupted), "interrupted");
        if self.cancelled.load(Ordering::Relaxed) { Err(interrupted()) } else { Ok(()) }
    }

    pub(crate) fn check(&self) -> Result<()> {
        if matches!(self.scale, Scale::Decimals(digits) if digits > PRECISION) {
            return Err(Error::argument(format!("the scale must be at most {PRECISION} decimals")));
        }
        if self.memory < LEAST_BYTES
            || self.max_file_size.is_some_and(|bytes| bytes < LEAST_BYTES as u64)
        {
            return Err(Error::argument(
                "the memory and the file size must be at least 64 KiB; a size with no unit is in bytes",
            ));
        }
        let ranges = [
            ("the sort group", self.sort_group.unwrap_or(1), u32::MAX as usize / 2),
            ("the page size", self.vertices_in_page(), 1 << 20),
            ("the row group size", self.row_group_rows, i32::MAX as usize),
            ("the number of threads", self.threads.unwrap_or(1), 4096),
        ];
        match ranges.into_iter().find(|(_, value, most)| !(1..=*most).contains(value)) {
            Some((what, value, most)) => {
                Err(Error::argument(format!("{what} must be from 1 to {most}, not {value}")))
            }
            None => Ok(()),
        }
    }
}
