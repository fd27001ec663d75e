//! Finds, checks and parses the footer.

use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};

use super::fetch::Fetcher;
use crate::error::require;
use crate::seal::{Seal, TRAILER_LEN};
use crate::{Error, ErrorKind, Result};

pub(super) const MAGIC: &[u8] = b"PAR1";
const END_LEN: u64 = 8;

/// The footer and, if this library wrote the file, its seal.
pub(super) fn read(fetcher: &mut Fetcher) -> Result<(ParquetMetaData, Option<Seal>)> {
    let size = fetcher.size;
    let end = fetcher.tail_from(size.saturating_sub(END_LEN), 0)?;
    if size < END_LEN + MAGIC.len() as u64 || !end.ends_with(MAGIC) {
        let start = 0..size.min(MAGIC.len() as u64);
        return Err(
            match fetcher.fetch(vec![start.clone()], &fetcher.opening)?.get(start)? == MAGIC {
                true => {
                    Error::damaged("it starts as Parquet but has no footer, so it may be cut short")
                }
                false => Error::new(ErrorKind::NotSpatialParquet, "not a Parquet file"),
            },
        );
    }
    let footer_len = u64::from(u32::from_le_bytes(end.as_chunks().0[0])) + END_LEN;
    require(footer_len + MAGIC.len() as u64 <= size, "the footer is longer than the file")?;
    let footer_start = size - footer_len;

    // The directory takes 8 bytes for a row group, to which the footer gives far more than 16 times that.
    let trailer_start = footer_start.saturating_sub(TRAILER_LEN as u64);
    let tail = fetcher.tail_from(trailer_start, footer_len / 16)?;
    let (trailer, footer) = tail.split_at((footer_start - trailer_start) as usize);
    let seal = match Seal::root_len(trailer) {
        Some(len) => {
            require(len <= footer_start, "the checksum directory is longer than the file")?;
            let root = fetcher.tail_from(footer_start - len, 0)?;
            Some(Seal::read(&root[..len as usize], footer_start - len, footer)?)
        }
        None => None,
    };
    let metadata =
        ParquetMetaDataReader::decode_metadata(&footer[..footer.len() - END_LEN as usize])
            .map_err(|error| Error::damaged(format!("the footer cannot be parsed: {error}")))?;
    check_sizes(&metadata, size)?;
    let fits = seal.as_ref().is_none_or(|seal| seal.row_groups() == metadata.num_row_groups());
    require(fits, "the checksums are for another number of row groups")?;
    Ok((metadata, seal))
}

/// Lets the rest of the reader do arithmetic on offsets and counts without checking each.
fn check_sizes(metadata: &ParquetMetaData, size: u64) -> Result<()> {
    let in_file = |value: i64| u64::try_from(value).is_ok_and(|value| value <= size);
    let leaves = metadata.file_metadata().schema_descr().num_columns();
    for group in metadata.row_groups() {
        require(
            (0..=i32::MAX.into()).contains(&group.num_rows()) && group.num_columns() == leaves,
            "a row group's size is invalid",
        )?;
        for chunk in group.columns() {
            let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset());
            require(
                in_file(start) && in_file(chunk.compressed_size()),
                "the metadata points outside the file",
            )?;
        }
    }
    Ok(())
}
