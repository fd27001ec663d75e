/// Why values could not be encoded or decoded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes end before the values do.
    #[error("the encoded values are cut short")]
    Truncated,
    /// The bytes are not what an encoder writes.
    #[error("the encoded values are damaged: {0}")]
    Damaged(&'static str),
    /// The caller's arguments do not fit together.
    #[error("invalid argument: {0}")]
    InvalidArgument(&'static str),
}

pub(crate) fn require(holds: bool, otherwise: &'static str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Damaged(otherwise)) }
}
