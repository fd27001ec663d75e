//! The statistics of a chunk or a page, in one form.

use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::page_index::column_index::ColumnIndexMetaData;
use parquet::file::statistics::Statistics;

/// A bound as it is stored.
#[derive(Debug, Clone, Copy)]
pub(super) enum Stored<'a> {
    Int32(i32),
    Int64(i64),
    Single(f32),
    Double(f64),
    Bytes(&'a [u8]),
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Summary<'a> {
    /// The least and the greatest value, NaN aside.
    pub range: Option<[Stored<'a>; 2]>,
    pub nulls: Option<u64>,
    pub nans: Option<u64>,
    /// Whether the range comes from the fields that took all values for signed.
    pub is_deprecated: bool,
}

fn both<'a, T>(
    min: Option<T>,
    max: Option<T>,
    stored: impl Fn(T) -> Stored<'a>,
) -> Option<[Stored<'a>; 2]> {
    Some([min?, max?].map(stored))
}

impl<'a> Summary<'a> {
    pub(super) fn of_chunk(chunk: &'a ColumnChunkMetaData) -> Summary<'a> {
        let Some(all) = chunk.statistics() else { return Summary::default() };
        let range = match all {
            Statistics::Boolean(own) => {
                both(own.min_opt(), own.max_opt(), |&value| Stored::Int32(value.into()))
            }
            Statistics::Int32(own) => {
                both(own.min_opt(), own.max_opt(), |&value| Stored::Int32(value))
            }
            Statistics::Int64(own) => {
                both(own.min_opt(), own.max_opt(), |&value| Stored::Int64(value))
            }
            Statistics::Float(own) => {
                both(own.min_opt(), own.max_opt(), |&value| Stored::Single(value))
            }
            Statistics::Double(own) => {
                both(own.min_opt(), own.max_opt(), |&value| Stored::Double(value))
            }
            Statistics::Int96(_) => None,
            _ => both(all.min_bytes_opt(), all.max_bytes_opt(), Stored::Bytes),
        };
        Summary {
            range,
            nulls: all.null_count_opt(),
            nans: all.nan_count_opt(),
            is_deprecated: all.is_min_max_deprecated(),
        }
    }

    /// A page's statistics, or `None` if the index has no such page.
    pub(super) fn of_page(index: &'a ColumnIndexMetaData, page: usize) -> Option<Summary<'a>> {
        use ColumnIndexMetaData::{
            BOOLEAN, BYTE_ARRAY, DOUBLE, FIXED_LEN_BYTE_ARRAY, FLOAT, INT32, INT64,
        };
        let range = match Some(index).filter(|index| (page as u64) < index.num_pages())? {
            BOOLEAN(own) => {
                both(own.min_value(page), own.max_value(page), |&value| Stored::Int32(value.into()))
            }
            INT32(own) => {
                both(own.min_value(page), own.max_value(page), |&value| Stored::Int32(value))
            }
            INT64(own) => {
                both(own.min_value(page), own.max_value(page), |&value| Stored::Int64(value))
            }
            FLOAT(own) => {
                both(own.min_value(page), own.max_value(page), |&value| Stored::Single(value))
            }
            DOUBLE(own) => {
                both(own.min_value(page), own.max_value(page), |&value| Stored::Double(value))
            }
            BYTE_ARRAY(own) | FIXED_LEN_BYTE_ARRAY(own) => {
                both(own.min_value(page), own.max_value(page), Stored::Bytes)
            }
            _ => None,
        };
        let count = |counts: Option<&Vec<i64>>| u64::try_from(*counts?.get(page)?).ok();
        Some(Summary {
            range,
            nulls: count(index.null_counts()),
            nans: count(index.nan_counts()),
            is_deprecated: false,
        })
    }
}
