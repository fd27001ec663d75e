use std::fmt;
use std::str::FromStr;

use crate::{Error, Result};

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
        /// Zstandard, level 3.
        Zstd = "zstd",
    }
}

pub(crate) const GZIP_LEVEL: u32 = 6;
pub(crate) const ZSTD_LEVEL: i32 = 3;

impl From<Compression> for parquet::basic::Compression {
    fn from(compression: Compression) -> Self {
        use parquet::basic::{Compression as Parquet, GzipLevel, ZstdLevel};
        match compression {
            Compression::None => Parquet::UNCOMPRESSED,
            Compression::Gzip => Parquet::GZIP(GzipLevel::try_new(GZIP_LEVEL).unwrap_or_default()),
            Compression::Snappy => Parquet::SNAPPY,
            Compression::Zstd => Parquet::ZSTD(ZstdLevel::try_new(ZSTD_LEVEL).unwrap_or_default()),
        }
    }
}

/// How to write a file. The defaults suit most data.
#[derive(Debug, Clone)]
#[must_use]
pub struct WriteOptions {
    pub(crate) sort: Sort,
    pub(crate) sort_group: usize,
    pub(crate) layout: Layout,
    pub(crate) codec: Codec,
    pub(crate) compression: Option<Compression>,
    pub(crate) attribute_compression: Compression,
    pub(crate) page_vertices: usize,
    pub(crate) row_group_rows: usize,
    pub(crate) threads: Option<usize>,
}

impl Default for WriteOptions {
    fn default() -> WriteOptions {
        WriteOptions {
            sort: Sort::Hilbert,
            sort_group: 1_000_000,
            layout: Layout::Packed,
            codec: Codec::Auto,
            compression: None,
            attribute_compression: Compression::Zstd,
            page_vertices: 8192,
            row_group_rows: 1 << 20,
            threads: None,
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

    /// Sorts each `rows` consecutive rows on their own. Default: a million.
    pub fn sort_group(self, rows: usize) -> WriteOptions {
        WriteOptions { sort_group: rows, ..self }
    }

    /// The layout of geometry. Default: packed.
    pub fn layout(self, layout: Layout) -> WriteOptions {
        WriteOptions { layout, ..self }
    }

    /// The codec of the packed layout. Default: auto.
    pub fn codec(self, codec: Codec) -> WriteOptions {
        WriteOptions { codec, ..self }
    }

    /// Compression over geometry pages. Default: none when packed, zstd when portable.
    pub fn compression(self, compression: Compression) -> WriteOptions {
        WriteOptions { compression: Some(compression), ..self }
    }

    /// Compression over the other columns. Default: zstd.
    pub fn attribute_compression(self, compression: Compression) -> WriteOptions {
        WriteOptions { attribute_compression: compression, ..self }
    }

    /// About how many vertices a page holds, up to 2²⁰. Smaller pages make small windows faster and
    /// files larger. Default: 8192.
    pub fn page_vertices(self, vertices: usize) -> WriteOptions {
        WriteOptions { page_vertices: vertices, ..self }
    }

    /// About the most rows in a row group. Their bytes and vertices also limit them. Default: 2²⁰.
    pub fn row_group_rows(self, rows: usize) -> WriteOptions {
        WriteOptions { row_group_rows: rows, ..self }
    }

    /// How many threads encode. The bytes written do not depend on it. Default: rayon's current pool.
    pub fn threads(self, threads: usize) -> WriteOptions {
        WriteOptions { threads: Some(threads), ..self }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let ranges = [
            ("the sort group", self.sort_group, u32::MAX as usize / 2),
            ("the page size", self.page_vertices, 1 << 20),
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
