use std::ops::Range;

/// What a decoder that does no I/O answers when it is asked to go on.
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub enum Step<T> {
    /// The decoder needs these byte ranges of the file first.
    Needs(Vec<Range<u64>>),
    /// The decoder has a result.
    Ready(T),
}

impl<T> Step<T> {
    /// The decoder needs one range.
    pub fn needs(range: Range<u64>) -> Step<T> {
        Step::Needs(Vec::from([range]))
    }
}
