use spatial_parquet::ErrorKind;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, with the `code` that JavaScript's error gets.
pub(crate) struct Error {
    pub code: &'static str,
    pub message: String,
}

impl Error {
    pub(crate) fn argument(message: impl ToString) -> Error {
        Error { code: "argument", message: message.to_string() }
    }
}

impl From<spatial_parquet::Error> for Error {
    fn from(error: spatial_parquet::Error) -> Error {
        let code = match error.kind() {
            ErrorKind::InvalidArgument => "argument",
            ErrorKind::Damaged => "damaged",
            _ => "format",
        };
        Error { code, message: error.to_string() }
    }
}

impl From<spq_columns::Error> for Error {
    fn from(error: spq_columns::Error) -> Error {
        spatial_parquet::Error::from(error).into()
    }
}

impl From<arrow_schema::ArrowError> for Error {
    fn from(error: arrow_schema::ArrowError) -> Error {
        spq_columns::Error::from(error).into()
    }
}
