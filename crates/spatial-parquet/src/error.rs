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
    /// An option, a query or a schema cannot be used.
    InvalidArgument,
    /// The rows given cannot be stored: bad WKB, for instance.
    InvalidData,
    /// The file is something else.
    NotSpatialParquet,
    /// The file's bytes are not those that were written.
    Damaged,
    /// Another tool has rewritten a packed file, so its rows may have lost their geometry.
    Rewritten,
    /// The file needs a later release.
    NewerVersion,
}

/// A failure, with its cause and as much of its place as is known.
#[derive(Debug)]
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    cause: String,
    file: Option<String>,
    row_group: Option<usize>,
    column: Option<String>,
    page: Option<usize>,
    row: Option<u64>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, cause: impl fmt::Display) -> Error {
        let cause = cause.to_string();
        Error(Box::new(Details {
            kind,
            cause,
            file: None,
            row_group: None,
            column: None,
            page: None,
            row: None,
        }))
    }

    pub(crate) fn argument(cause: impl fmt::Display) -> Error {
        Error::new(ErrorKind::InvalidArgument, cause)
    }

    pub(crate) fn data(cause: impl fmt::Display) -> Error {
        Error::new(ErrorKind::InvalidData, cause)
    }

    pub(crate) fn damaged(cause: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Damaged, cause)
    }

    /// What went wrong, in broad terms.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The cause alone, without the place.
    pub fn cause(&self) -> &str {
        &self.0.cause
    }

    /// The path or URL of the file.
    pub fn file(&self) -> Option<&str> {
        self.0.file.as_deref()
    }

    /// The row group, from 0.
    pub fn row_group(&self) -> Option<usize> {
        self.0.row_group
    }

    /// The column's name.
    pub fn column(&self) -> Option<&str> {
        self.0.column.as_deref()
    }

    /// The data page within its column chunk, from 0.
    pub fn page(&self) -> Option<usize> {
        self.0.page
    }

    /// The input row, from 0. The message counts rows from 1.
    pub fn row(&self) -> Option<u64> {
        self.0.row
    }

    pub(crate) fn in_file(mut self, file: impl fmt::Display) -> Error {
        self.0.file.get_or_insert_with(|| file.to_string());
        self
    }

    pub(crate) fn in_row_group(mut self, index: usize) -> Error {
        self.0.row_group = Some(index);
        self
    }

    pub(crate) fn in_column(mut self, name: impl fmt::Display) -> Error {
        self.0.column.get_or_insert_with(|| name.to_string());
        self
    }

    pub(crate) fn in_page(mut self, index: usize) -> Error {
        self.0.page = Some(index);
        self
    }

    pub(crate) fn in_row(mut self, index: u64) -> Error {
        self.0.row = Some(index);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let details = &*self.0;
        if let Some(file) = &details.file {
            write!(f, "{file}: ")?;
        }
        if details.kind == ErrorKind::Damaged {
            f.write_str("the file is damaged: ")?;
        }
        let place = [
            details.row_group.map(|index| format!("row group {index}")),
            details.row.map(|index| format!("row {}", index + 1)),
            details.column.as_ref().map(|name| format!("column `{name}`")),
            details.page.map(|index| format!("page {index}")),
        ];
        let place: Vec<_> = place.into_iter().flatten().collect();
        if !place.is_empty() {
            write!(f, "{}: ", place.join(", "))?;
        }
        f.write_str(&details.cause)
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Error {
        Error::new(ErrorKind::Io(error.kind()), error)
    }
}

impl From<spq_ranges::Damage> for Error {
    fn from(damage: spq_ranges::Damage) -> Error {
        Error::damaged(damage.0)
    }
}

#[cfg(not(target_family = "wasm"))]
impl From<spq_storage::Error> for Error {
    fn from(error: spq_storage::Error) -> Error {
        let kind = match error.kind {
            _ if error.is_damage => ErrorKind::Damaged,
            kind => kind.map_or(ErrorKind::InvalidArgument, ErrorKind::Io),
        };
        let mut own = Error::new(kind, error.cause);
        own.0.file = error.file;
        own
    }
}

impl From<spq_select::QueryError> for Error {
    fn from(error: spq_select::QueryError) -> Error {
        Error::argument(error)
    }
}

/// Readers turn these into damage themselves.
impl From<spq_columns::Error> for Error {
    fn from(error: spq_columns::Error) -> Error {
        match error {
            spq_columns::Error::Io(error) => error.into(),
            other => Error::data(other),
        }
    }
}

impl From<Error> for ArrowError {
    fn from(error: Error) -> ArrowError {
        ArrowError::ExternalError(Box::new(error))
    }
}

pub(crate) fn require(holds: bool, otherwise: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::damaged(otherwise)) }
}

/// Where the writer encodes, Parquet can only object to the data.
pub(crate) fn unwritable(error: ParquetError) -> Error {
    spq_columns::Error::from(error).into()
}
