use std::{fmt, io};

use spq_ranges::Damage;

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, which the crates above turn into their own.
#[derive(Debug)]
pub struct Error {
    /// `None` if the caller's path or URL is at fault.
    pub kind: Option<io::ErrorKind>,
    /// Why.
    pub cause: String,
    /// The path or URL.
    pub file: Option<String>,
    /// Whether the file contradicts itself.
    pub is_damage: bool,
}

impl Error {
    pub(crate) fn io(kind: io::ErrorKind, cause: &str) -> Error {
        io::Error::new(kind, cause).into()
    }

    /// The file contradicts itself.
    pub fn damaged(cause: impl fmt::Display) -> Error {
        Error { is_damage: true, ..Error::io(io::ErrorKind::InvalidData, &cause.to_string()) }
    }

    pub(crate) fn argument(cause: impl fmt::Display) -> Error {
        Error { kind: None, cause: cause.to_string(), file: None, is_damage: false }
    }

    pub(crate) fn already_exists(name: impl fmt::Display) -> Error {
        Error::from(already_exists()).in_file(name)
    }

    /// A folder changed under a reader or a writer.
    pub(crate) fn changed(cause: &str) -> Error {
        Error::io(io::ErrorKind::Other, cause)
    }

    /// Whether the system or the store gave this reason.
    pub fn is(&self, kind: io::ErrorKind) -> bool {
        self.kind == Some(kind)
    }

    /// The same, in this file unless it names one.
    pub fn in_file(mut self, file: impl fmt::Display) -> Error {
        self.file.get_or_insert_with(|| file.to_string());
        self
    }
}

pub(crate) fn already_exists() -> io::Error {
    io::Error::new(io::ErrorKind::AlreadyExists, "it already exists")
}

/// Explains the loss of a file that a listing has shown.
pub(crate) fn gone_since_listed(error: io::Error) -> io::Error {
    let cause = "the file is gone: its folder changed while it was being read";
    match error.kind() {
        kind @ io::ErrorKind::NotFound => io::Error::new(kind, cause),
        _ => error,
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Error {
        Error { kind: Some(error.kind()), cause: error.to_string(), file: None, is_damage: false }
    }
}

/// For what passes on only such errors.
impl From<Error> for io::Error {
    fn from(error: Error) -> io::Error {
        let place = error.file.map(|file| file + ": ").unwrap_or_default();
        io::Error::new(error.kind.unwrap_or(io::ErrorKind::InvalidInput), place + &error.cause)
    }
}

impl From<Damage> for Error {
    fn from(damage: Damage) -> Error {
        Error::damaged(damage.0)
    }
}
