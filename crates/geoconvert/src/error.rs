use std::io;

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a conversion failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Reading or writing Spatial Parquet failed.
    #[error(transparent)]
    SpatialParquet(spatial_parquet::Error),
    /// Reading or writing another format failed.
    #[error(transparent)]
    Format(geoformats::Error),
    /// The output is already there.
    #[error("{0} already exists; --force replaces it")]
    OutputExists(String),
    /// The options do not fit together.
    #[error("{0}")]
    Usage(String),
    /// The inputs do not fit together, or the batches given failed.
    #[error("{0}")]
    Input(String),
    /// The progress callback asked to stop.
    #[error("interrupted")]
    Interrupted,
}

impl From<spatial_parquet::Error> for Error {
    fn from(error: spatial_parquet::Error) -> Error {
        match (error.kind(), error.file()) {
            (spatial_parquet::ErrorKind::Io(io::ErrorKind::AlreadyExists), Some(file)) => {
                Error::OutputExists(file.to_owned())
            }
            _ => Error::SpatialParquet(error),
        }
    }
}

impl From<geoformats::Error> for Error {
    fn from(error: geoformats::Error) -> Error {
        match (error.kind(), error.file()) {
            (geoformats::ErrorKind::Io(io::ErrorKind::AlreadyExists), Some(file)) => {
                Error::OutputExists(file.to_owned())
            }
            _ => Error::Format(error),
        }
    }
}

impl From<spq_storage::Error> for Error {
    fn from(error: spq_storage::Error) -> Error {
        spatial_parquet::Error::from(error).into()
    }
}

impl From<spq_columns::Error> for Error {
    fn from(error: spq_columns::Error) -> Error {
        Error::SpatialParquet(error.into())
    }
}

impl From<spatial_parquet::QueryError> for Error {
    fn from(error: spatial_parquet::QueryError) -> Error {
        Error::SpatialParquet(error.into())
    }
}

impl Error {
    pub(crate) fn in_input(name: &str, cause: impl std::fmt::Display) -> Error {
        Error::Input(format!("{name}: {cause}"))
    }

    /// The operating system's reason, if it was the one to refuse.
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        match self {
            Error::SpatialParquet(error)
                if let spatial_parquet::ErrorKind::Io(kind) = error.kind() =>
            {
                Some(kind)
            }
            Error::Format(error) if let geoformats::ErrorKind::Io(kind) = error.kind() => {
                Some(kind)
            }
            Error::OutputExists(_) => Some(io::ErrorKind::AlreadyExists),
            _ => None,
        }
    }

    /// Whether the caller's options are at fault, rather than the data or the machine.
    pub fn is_usage(&self) -> bool {
        match self {
            Error::SpatialParquet(error) => {
                error.kind() == spatial_parquet::ErrorKind::InvalidArgument
            }
            Error::Format(error) => error.kind() == geoformats::ErrorKind::InvalidArgument,
            other => matches!(other, Error::Usage(_)),
        }
    }
}
