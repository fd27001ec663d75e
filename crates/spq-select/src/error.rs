use std::fmt;

pub(crate) type Result<T> = std::result::Result<T, QueryError>;

/// Why a query, or a part of one, cannot be used.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct QueryError {
    cause: String,
}

impl QueryError {
    pub(crate) fn new(cause: impl fmt::Display) -> QueryError {
        QueryError { cause: cause.to_string() }
    }
}

impl fmt::Display for QueryError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.cause)
    }
}

impl std::error::Error for QueryError {}
