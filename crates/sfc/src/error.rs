/// Why items could not be ordered.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A permutation holds 32-bit positions.
    #[error("{0} items are more than one permutation can hold")]
    TooManyItems(usize),
    /// A group or partition was asked to hold nothing.
    #[error("a group must hold at least one item")]
    EmptyGroup,
}

pub(crate) fn check_len(len: usize) -> Result<u32, Error> {
    u32::try_from(len).map_err(|_| Error::TooManyItems(len))
}
