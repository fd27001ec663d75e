use spatial_parquet::ReadStats;

/// What a conversion did.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Report {
    /// Rows written.
    pub rows: u64,
    /// Rows that [`replace_where`](crate::Options::replace_where) deleted.
    pub deleted: u64,
    /// Bytes written.
    pub bytes: u64,
    /// The size of the inputs, as far as it is known.
    pub input_bytes: u64,
    /// Invalid rows that were left out.
    pub skipped: u64,
    /// What was read of the inputs.
    pub read: ReadStats,
    /// What was assumed of the inputs, and what the output could not hold.
    pub warnings: Vec<String>,
}
