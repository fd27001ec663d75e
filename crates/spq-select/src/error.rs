use std::fmt;

pub(crate) type Result<T> = std::result::Result<T, QueryError>;

/// Why a query, or a part of one, cannot be used.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct QueryError {
    cause: String,
    position: Option<usize>,
}

impl QueryError {
    pub(crate) fn new(cause: impl fmt::Display) -> QueryError {
        QueryError { cause: cause.to_string(), position: None }
    }

    pub(crate) fn at(self, position: Option<usize>) -> QueryError {
        QueryError { position: self.position.or(position), ..self }
    }

    /// The character of a filter's text at which the mistake is, counted from 1.
    pub fn position(&self) -> Option<usize> {
        self.position
    }
}

impl fmt::Display for QueryError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.position.iter().try_for_each(|at| write!(f, "in the filter, at position {at}: "))?;
        f.write_str(&self.cause)
    }
}

impl std::error::Error for QueryError {}

/// Says what there is instead of `name`.
pub(crate) fn no_column(name: &str, columns: &arrow_schema::Fields) -> QueryError {
    QueryError::new(format!("there is no column `{name}`; the columns are {}", names(columns)))
}

pub(crate) fn names(fields: &arrow_schema::Fields) -> String {
    fields.iter().map(|field| field.name().as_str()).collect::<Vec<_>>().join(", ")
}
