//! A flat column of bytes with no dictionary, encoded page by page on every core.

use parquet::basic::{Compression, Encoding};
use parquet::schema::types::ColumnDescPtr;
use rayon::prelude::*;

use super::pages::{data_page, levels, put_plain};
use super::{Assembly, Chunk};
use crate::{Error, Result};

const PAGE_BYTES: usize = 512 << 10;
/// A value of this many bytes counts for little if it repeats the last one, since a new page would have to hold
/// it in full again.
const LONG_BYTES: usize = 256;
const REPEATS_FOR_ONE: usize = 16;

/// A chunk of PLAIN pages, with an offset index and no statistics.
pub fn plain_chunk(
    leaf: ColumnDescPtr,
    rows: &[Option<&[u8]>],
    compression: Compression,
) -> Result<Chunk> {
    let (mut pages, mut start, mut bytes, mut filled) = (Vec::new(), 0, 0, 0);
    for (at, row) in rows.iter().enumerate() {
        let row_bytes = row.map_or(1, |value| 4 + value.len());
        let is_repeat = row_bytes >= LONG_BYTES && rows[..at].last() == Some(row);
        filled += if is_repeat { row_bytes / REPEATS_FOR_ONE } else { row_bytes };
        bytes += row_bytes;
        if filled >= PAGE_BYTES || at + 1 == rows.len() {
            pages.push((&rows[start..=at], bytes));
            (start, bytes, filled) = (at + 1, 0, 0);
        }
    }
    let page = |(rows, bytes): (&[Option<&[u8]>], usize)| {
        let mut body = levels(&leaf, rows.iter().map(Option::is_some), bytes);
        rows.iter().flatten().for_each(|value| put_plain(&mut body, value));
        if body.len() > i32::MAX as usize {
            return Err(Error::new("a page would hold more than 2 GiB"));
        }
        Ok((data_page(body, rows.len(), Encoding::PLAIN, compression)?, rows.len()))
    };
    let pages: Vec<_> = pages.into_par_iter().with_max_len(1).map(page).collect::<Result<_>>()?;
    let mut assembly = Assembly::new(compression);
    assembly.extend(pages)?;
    Ok(assembly.finish(leaf)?)
}

#[test]
fn repeated_values_count_for_little_in_a_page() {
    use std::sync::Arc;

    use parquet::schema::parser::parse_message_type;
    use parquet::schema::types::SchemaDescriptor;

    let schema = parse_message_type("message rows { optional binary value; }").unwrap();
    let leaf = SchemaDescriptor::new(Arc::new(schema)).column(0);
    let values: Vec<_> = (0..40).map(|number| vec![number; 500 * usize::from(number)]).collect();
    let copies = |value| std::iter::repeat_n(Some(value), 50).chain([None]);
    let rows: Vec<_> = values.iter().map(Vec::as_slice).flat_map(copies).collect();
    let chunk = plain_chunk(leaf, &rows, Compression::UNCOMPRESSED).unwrap();
    let pages = chunk.close().offset_index.as_ref().unwrap().page_locations.len();
    // The 19.5 MB count for 1.58.
    assert_eq!((pages, chunk.close().rows_written), (4, 2040));
}
