use std::{fmt, io};

use arrow_schema::ArrowError;
use parquet::errors::ParquetError;

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, in broad terms.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Reading or writing failed, for this reason.
    Io(io::ErrorKind),
    /// The input is broken or ambiguous, or the output format cannot hold it.
    InvalidData,
    /// An option cannot be used.
    InvalidArgument,
    /// The input is Spatial Parquet, which the `spatial-parquet` crate reads.
    SpatialParquet,
}

/// A position in an input, counted from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// A line of text.
    Line(u64),
    /// A row of a table.
    Row(u64),
    /// A record of a Shapefile.
    Record(u64),
    /// A feature of a collection.
    Feature(u64),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Place::Line(number) => write!(f, "line {number}"),
            Place::Row(number) => write!(f, "row {number}"),
            Place::Record(number) => write!(f, "record {number}"),
            Place::Feature(number) => write!(f, "feature {number}"),
        }
    }
}

/// A failure, with its cause and as much of its place as is known. Where an option would settle it, the
/// cause names the option by its `spq` flag.
#[derive(Debug)]
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    cause: String,
    file: Option<String>,
    place: Option<Place>,
}

impl Error {
    fn new(kind: ErrorKind, cause: impl fmt::Display) -> Error {
        Error(Box::new(Details { kind, cause: cause.to_string(), file: None, place: None }))
    }

    pub(crate) fn data(cause: impl fmt::Display) -> Error {
        Error::new(ErrorKind::InvalidData, cause)
    }

    /// The error for a format that is recognised but cannot be read.
    pub(crate) fn unsupported(format: &str) -> Error {
        Error::data(format!(
            "this is {format}, which is not a format that can be read; convert it first, as with GDAL's ogr2ogr"
        ))
    }

    pub(crate) fn spatial_parquet() -> Error {
        Error::new(ErrorKind::SpatialParquet, "this is Spatial Parquet, which needs its own reader")
    }

    pub(crate) fn argument(cause: impl fmt::Display) -> Error {
        Error::new(ErrorKind::InvalidArgument, cause)
    }

    /// What went wrong, in broad terms.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The file's name.
    pub fn file(&self) -> Option<&str> {
        self.0.file.as_deref()
    }

    /// The position in the file.
    pub fn place(&self) -> Option<Place> {
        self.0.place
    }

    pub(crate) fn in_file(mut self, file: impl fmt::Display) -> Error {
        self.0.file.get_or_insert_with(|| file.to_string());
        self
    }

    pub(crate) fn at(mut self, place: Place) -> Error {
        self.0.place.get_or_insert(place);
        self
    }

    pub(crate) fn prefixed(mut self, prefix: impl fmt::Display) -> Error {
        self.0.cause = format!("{prefix}: {}", self.0.cause);
        self
    }

    pub(crate) fn in_column(self, name: &str) -> Error {
        self.prefixed(format_args!("column `{name}`"))
    }

    pub(crate) fn hint(mut self, hint: &str) -> Error {
        self.0.cause = format!("{}; {hint}", self.0.cause);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.file.iter().try_for_each(|file| write!(f, "{file}: "))?;
        self.0.place.iter().try_for_each(|place| write!(f, "{place}: "))?;
        f.write_str(&self.0.cause)
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Error {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Error::data("the file is cut short"),
            io::ErrorKind::InvalidData | io::ErrorKind::InvalidInput => Error::data(error),
            kind => Error::new(ErrorKind::Io(kind), error),
        }
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Error {
        match error {
            ArrowError::IoError(_, error) => error.into(),
            other => Error::data(other),
        }
    }
}

impl From<ParquetError> for Error {
    fn from(error: ParquetError) -> Error {
        match error {
            ParquetError::External(inner) => {
                inner.downcast::<io::Error>().map_or_else(Error::data, |error| (*error).into())
            }
            other => Error::data(other),
        }
    }
}

impl From<spq_columns::Error> for Error {
    fn from(error: spq_columns::Error) -> Error {
        match error {
            spq_columns::Error::Io(error) => error.into(),
            other => Error::data(other),
        }
    }
}

impl From<spq_select::QueryError> for Error {
    fn from(error: spq_select::QueryError) -> Error {
        Error::argument(error)
    }
}

impl From<geoschema::Error> for Error {
    fn from(error: geoschema::Error) -> Error {
        Error::data(error)
    }
}

impl From<spq_ranges::Damage> for Error {
    fn from(damage: spq_ranges::Damage) -> Error {
        spq_storage::Error::from(damage).into()
    }
}

impl From<spq_storage::Error> for Error {
    fn from(error: spq_storage::Error) -> Error {
        let mut converted = match error.kind {
            _ if error.is_damage => Error::data(format!("the file is damaged: {}", error.cause)),
            kind => Error::new(kind.map_or(ErrorKind::InvalidArgument, ErrorKind::Io), error.cause),
        };
        converted.0.file = error.file;
        converted
    }
}
