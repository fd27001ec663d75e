//! A flat column of bytes with no dictionary, encoded page by page on every core.

use std::mem::take;

use parquet::basic::{Compression, Encoding};
use parquet::schema::types::ColumnDescPtr;
use rayon::prelude::*;

use super::pages::{data_page, levels, put_plain};
use super::{Assembly, Chunk, Rope};
use crate::{Error, Result};

const PAGE_BYTES: usize = 512 << 10;
/// A value of this size that repeats the last counts for little, since each page must state it once in full.
const LONG: usize = 256;
const REPEATS_FOR_ONE: usize = 16;

/// The rows of a page that earlier calls gave.
#[derive(Default)]
struct Begun {
    present: Vec<bool>,
    values: Vec<u8>,
}

/// A chunk of PLAIN pages, which end in the same places however its rows come.
pub struct PlainChunk {
    leaf: ColumnDescPtr,
    compression: Compression,
    assembly: Assembly,
    begun: Begun,
    /// What the begun page's rows count for.
    filled: usize,
    /// The last row's value, or nothing for a null.
    last: Vec<u8>,
}

impl PlainChunk {
    /// Its pages go into `rope`, which is empty.
    pub fn new(leaf: ColumnDescPtr, compression: Compression, rope: Rope) -> PlainChunk {
        let (assembly, begun) = (Assembly::new(compression, rope), Begun::default());
        PlainChunk { leaf, compression, assembly, begun, filled: 0, last: Vec::new() }
    }

    /// Adds rows. If they are known to be the last, the page that they leave unfilled is encoded beside the others.
    pub fn write(&mut self, rows: &[Option<&[u8]>], are_last: bool) -> Result<()> {
        let (mut pages, mut start, mut bytes, mut last) = (Vec::new(), 0, 0, &self.last[..]);
        for (end, row) in (1..).zip(rows) {
            let own = row.map_or(1, |value| 4 + value.len());
            let is_repeat = own >= LONG && *row == Some(last);
            self.filled += if is_repeat { own / REPEATS_FOR_ONE } else { own };
            (bytes, last) = (bytes + own, row.unwrap_or_default());
            if self.filled >= PAGE_BYTES {
                pages.push((take(&mut self.begun), &rows[start..end], bytes));
                (start, bytes, self.filled) = (end, 0, 0);
            }
        }
        let rest = &rows[start..];
        if !are_last {
            self.last = last.to_vec();
            self.begun.present.extend(rest.iter().map(Option::is_some));
            self.begun.values.reserve(bytes);
            rest.iter().flatten().for_each(|value| put_plain(&mut self.begun.values, value));
        } else if take(&mut self.filled) > 0 {
            pages.push((take(&mut self.begun), rest, bytes));
        }
        let page = |(Begun { present, values }, rows, bytes): (Begun, &[Option<&[u8]>], usize)| {
            let count = present.len() + rows.len();
            let present = present.into_iter().chain(rows.iter().map(Option::is_some));
            let mut body = levels(&self.leaf, present, values.len() + bytes);
            body.extend(values);
            rows.iter().flatten().for_each(|value| put_plain(&mut body, value));
            if body.len() > i32::MAX as usize {
                return Err(Error::new("a page would hold more than 2 GiB"));
            }
            Ok((data_page(body, count, Encoding::PLAIN, self.compression)?, count))
        };
        let pages: Vec<_> =
            pages.into_par_iter().with_max_len(1).map(page).collect::<Result<_>>()?;
        Ok(self.assembly.extend(pages)?)
    }

    /// The chunk, with an offset index and no statistics.
    pub fn finish(mut self) -> Result<Chunk> {
        self.write(&[], true)?;
        Ok(self.assembly.finish(self.leaf)?)
    }
}

#[test]
fn the_pages_do_not_depend_on_how_the_rows_come() {
    use std::sync::Arc;

    use parquet::file::reader::{ChunkReader, Length};
    use parquet::schema::parser::parse_message_type;
    use parquet::schema::types::SchemaDescriptor;

    let schema = parse_message_type("message rows { optional binary value; }").unwrap();
    let leaf = SchemaDescriptor::new(Arc::new(schema)).column(0);
    let values: Vec<_> = (0..40).map(|number| vec![number; 500 * usize::from(number)]).collect();
    let copies = |value| std::iter::repeat_n(Some(value), 50).chain([None]);
    let rows: Vec<_> = values.iter().map(Vec::as_slice).flat_map(copies).collect();
    let written = |step: usize, knows_last: bool| {
        let mut chunk = PlainChunk::new(leaf.clone(), Compression::UNCOMPRESSED, Rope::default());
        rows.chunks(step).for_each(|rows| chunk.write(rows, knows_last).unwrap());
        let Chunk::Direct(rope, close) = chunk.finish().unwrap() else { unreachable!() };
        let pages = close.offset_index.unwrap().page_locations;
        (rope.get_bytes(0, Length::len(&rope) as usize).unwrap(), pages.len(), close.rows_written)
    };
    let at_once = written(rows.len(), true);
    // The 19.5 MB count for 1.58.
    assert_eq!((at_once.1, at_once.2), (4, 2040));
    assert!([1, 7, 1000, rows.len()].into_iter().all(|step| written(step, false) == at_once));
}
