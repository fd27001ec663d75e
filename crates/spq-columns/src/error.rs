use std::{fmt, io};

use arrow_schema::ArrowError;
use parquet::errors::ParquetError;

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a column cannot be kept or read. The caller names the column.
#[derive(Debug)]
pub enum Error {
    /// The rows have more distinct values than their dictionary's keys can number. Fewer rows may do.
    KeysOutgrown,
    /// A temporary file or an output failed.
    Io(io::Error),
    /// Anything else.
    Other(String),
}

impl Error {
    pub(crate) fn new(cause: impl fmt::Display) -> Error {
        Error::Other(cause.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::KeysOutgrown => {
                f.write_str("it has more distinct values than its dictionary's keys can number")
            }
            Error::Io(error) => error.fmt(f),
            Error::Other(cause) => f.write_str(cause),
        }
    }
}

impl std::error::Error for Error {}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Error {
        Error::new(error)
    }
}

impl From<ParquetError> for Error {
    fn from(error: ParquetError) -> Error {
        match error {
            ParquetError::External(inner) => {
                inner.downcast().map_or_else(Error::new, |error| Error::Io(*error))
            }
            other => Error::new(other),
        }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Error {
        Error::new(error)
    }
}
