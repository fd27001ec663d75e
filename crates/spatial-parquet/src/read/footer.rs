//! Finds, checks and parses the footer.

use parquet::file::metadata::ParquetMetaData;
use spq_pages::{footer_start, parse_footer};
use spq_storage::Fetcher;

use crate::descriptor::CREATED_BY;
use crate::error::require;
use crate::seal::{Seal, TRAILER_LEN};
use crate::{Error, ErrorKind, Result};

const LAST_BYTES: usize = 4 << 10;

/// The footer and, if this library wrote the file, its seal.
pub(super) fn read(fetcher: &Fetcher) -> Result<(ParquetMetaData, Option<Seal>)> {
    let footer_start = footer_start(fetcher)?
        .ok_or_else(|| Error::new(ErrorKind::NotSpatialParquet, "not a Parquet file"))?;
    let footer_len = fetcher.size - footer_start;

    // The directory takes 8 bytes for a row group, to which the footer gives far more than 16 times that.
    // Another tool's file has none, and ours have their writer's name near their end.
    let names_us = |end: &[u8]| {
        end.windows(CREATED_BY.len())
            .rev()
            .take(LAST_BYTES)
            .any(|text| text == CREATED_BY.as_bytes())
    };
    let margin = if names_us(&fetcher.tail()) { footer_len / 16 } else { 0 };
    let trailer_start = footer_start.saturating_sub(TRAILER_LEN as u64);
    let tail = fetcher.tail_from(trailer_start, margin)?;
    let (trailer, footer) = tail.split_at((footer_start - trailer_start) as usize);
    let seal = match Seal::root_len(trailer) {
        Some(len) => {
            require(len <= footer_start, "the checksum directory is longer than the file")?;
            let root = fetcher.tail_from(footer_start - len, 0)?;
            Some(Seal::read(&root[..len as usize], footer_start - len, footer)?)
        }
        None => None,
    };
    let metadata = parse_footer::<Error>(footer, fetcher.size)?;
    let fits = seal.as_ref().is_none_or(|seal| seal.row_groups() == metadata.num_row_groups());
    require(fits, "the checksums are for another number of row groups")?;
    Ok((metadata, seal))
}
