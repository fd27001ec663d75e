//! Finds, checks and parses the footer.

use parquet::file::metadata::ParquetMetaData;
use spq_pages::{footer_start, parse_footer};
use spq_ranges::{Fetched, Step};

use crate::descriptor::CREATED_BY;
use crate::error::require;
use crate::seal::{Seal, TRAILER_LEN};
use crate::{Error, ErrorKind, Result};

/// Our files have their writer's name within this many bytes of their end.
const LAST_BYTES: usize = 4 << 10;

fn names_our_writer(tail: &[u8]) -> bool {
    let mut texts = tail.windows(CREATED_BY.len()).rev().take(LAST_BYTES);
    texts.any(|text| text == CREATED_BY.as_bytes())
}

/// The footer and, if this library wrote the file, its seal.
pub(crate) fn parse(fetched: &Fetched) -> Result<Step<(ParquetMetaData, Option<Seal>)>> {
    let size = fetched.file_size();
    let footer_start = match footer_start::<Error>(fetched)? {
        Step::Needs(ranges) => return Ok(Step::Needs(ranges)),
        Step::Ready(Some(start)) => start,
        Step::Ready(None) => {
            return Err(Error::new(ErrorKind::NotSpatialParquet, "not a Parquet file"));
        }
    };
    let trailer_start = footer_start.saturating_sub(TRAILER_LEN as u64);
    if !fetched.has(trailer_start..size) {
        // The seal's directory lies before the footer, and is asked for with it to save a round trip. It takes
        // 8 bytes for each row group, and the footer takes far more than 16 times that.
        let margin = if names_our_writer(&fetched.tail()) { (size - footer_start) / 16 } else { 0 };
        return Ok(Step::needs(trailer_start.saturating_sub(margin)..size));
    }
    let tail = fetched.get(trailer_start..size)?;
    let (trailer, footer) = tail.split_at((footer_start - trailer_start) as usize);
    let seal = match Seal::root_len(trailer) {
        Some(len) => {
            require(len <= footer_start, "the checksum directory is longer than the file")?;
            let root_start = footer_start - len;
            if !fetched.has(root_start..size) {
                return Ok(Step::needs(root_start..size));
            }
            Some(Seal::read(&fetched.get(root_start..footer_start)?, root_start, footer)?)
        }
        None => None,
    };
    let metadata = parse_footer::<Error>(footer, size)?;
    let fits = seal.as_ref().is_none_or(|seal| seal.row_groups() == metadata.num_row_groups());
    require(fits, "the checksums are for another number of row groups")?;
    Ok(Step::Ready((metadata, seal)))
}
