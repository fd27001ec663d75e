//! The footer of any Parquet file.

use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use spq_ranges::{Damage, Fetched, Step};

use crate::schema_size;

/// What a Parquet file starts and ends with.
pub const MAGIC: &[u8] = b"PAR1";
/// The footer's length, and the magic.
const END_LEN: u64 = 8;

pub(crate) fn require(holds: bool, otherwise: &str) -> Result<(), Damage> {
    if holds { Ok(()) } else { Err(Damage::new(otherwise)) }
}

/// The offset at which the footer starts, or `None` if the file is not Parquet.
pub fn footer_start<E: From<Damage>>(fetched: &Fetched) -> Result<Step<Option<u64>>, E> {
    let size = fetched.file_size();
    let (head, end) = (0..size.min(MAGIC.len() as u64), size.saturating_sub(END_LEN)..size);
    if !fetched.has(end.clone()) {
        return Ok(Step::needs(end));
    }
    let end = fetched.get(end)?;
    if size < END_LEN + MAGIC.len() as u64 || !end.ends_with(MAGIC) {
        if !fetched.has(head.clone()) {
            return Ok(Step::needs(head));
        }
        let head = fetched.get(head)?;
        require(head != MAGIC, "it starts as Parquet but has no footer, so it may be cut short")?;
        return Ok(Step::Ready(None));
    }
    let footer_len = u64::from(u32::from_le_bytes(end.as_chunks().0[0])) + END_LEN;
    require(footer_len + MAGIC.len() as u64 <= size, "the footer is longer than the file")?;
    Ok(Step::Ready(Some(size - footer_len)))
}

/// Parses `footer`, which runs to the end of a file of `size` bytes.
pub fn parse_footer<E>(footer: &[u8], size: u64) -> Result<ParquetMetaData, E>
where
    E: From<Damage> + From<spq_columns::Error>,
{
    if let Some(limit) = schema_size::excess(footer) {
        return Err(limit.into());
    }
    let metadata =
        ParquetMetaDataReader::decode_metadata(&footer[..footer.len() - END_LEN as usize])
            .map_err(|error| Damage::new(format!("the footer cannot be parsed: {error}")))?;
    check_sizes(&metadata, size)?;
    Ok(metadata)
}

/// Lets the rest of the reader do arithmetic on offsets and counts without checking each.
fn check_sizes(metadata: &ParquetMetaData, size: u64) -> Result<(), Damage> {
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
