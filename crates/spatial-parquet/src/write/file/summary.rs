/// What a [`Writer`](crate::Writer) wrote.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct WriteSummary {
    /// Rows.
    pub rows: u64,
    /// Vertices of the primary geometry column.
    pub vertices: u64,
    /// Bytes, in all files.
    pub bytes: u64,
    /// Files.
    pub files: usize,
}
