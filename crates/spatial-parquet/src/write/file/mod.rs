//! Writes one file: row groups in order, then the page index, the seal and the footer.

mod checksums;
mod rollover;
mod sink;
mod summary;

use std::ops::Range;

use parquet::file::page_index::column_index::ColumnIndexMetaData::{
    BYTE_ARRAY, FIXED_LEN_BYTE_ARRAY,
};
use parquet::file::properties::WriterProperties;
use parquet::schema::types::TypePtr;
use spq_columns::{Chunk, FileEnd, ParquetFile};
use spq_storage::Destination;

pub(crate) use self::rollover::Output;
use self::sink::{Sink, unwrapped};
pub use self::summary::WriteSummary;
use crate::descriptor::{self, CREATED_BY, Descriptor};
use crate::seal::{self, ChunkSums};
use crate::write::encode::EncodedRowGroup;
use crate::{Error, Result};

// Upper bounds on the bytes that each of these adds to the file's tail: its page index, seal and footer.
const TAIL_PER_CHUNK: usize = 320;
const TAIL_PER_PAGE: usize = 32;
const TAIL_PER_INDEXED_PAGE: usize = 96;
const TAIL_PER_GEOMETRY_COLUMN: usize = 256;
const TAIL_PER_FILE: usize = 256;

pub(crate) struct FileWriter<'a> {
    parquet: ParquetFile<Sink<'a>>,
    descriptor: Descriptor,
    rows: u64,
    /// An upper bound on the size of the file, if it ended now.
    pub max_bytes: u64,
}

/// An upper bound on the bytes that `group` adds to a file, its tail included.
pub(crate) fn max_bytes_of(group: &EncodedRowGroup) -> u64 {
    let of_chunk = |chunk: &Chunk| {
        let close = chunk.close();
        let pages = close.offset_index.as_ref().map_or(0, |index| index.page_locations().len());
        let per_page =
            if close.column_index.is_some() { TAIL_PER_INDEXED_PAGE } else { TAIL_PER_PAGE };
        let bounds = match &close.column_index {
            Some(BYTE_ARRAY(index) | FIXED_LEN_BYTE_ARRAY(index)) => {
                let bounds = index.min_values_iter().chain(index.max_values_iter());
                bounds.flatten().map(<[u8]>::len).sum()
            }
            _ => 0,
        };
        let path = close.metadata.column_path().string().len();
        close.bytes_written + (TAIL_PER_CHUNK + bounds + 2 * path + pages * per_page) as u64
    };
    group.chunks.iter().map(of_chunk).sum()
}

impl<'a> FileWriter<'a> {
    /// `key_bytes` is the length of the footer's other keys so far. They come last, as later rows may change them.
    pub(crate) fn new(
        destination: Box<dyn Destination + 'a>,
        root: TypePtr,
        descriptor: Descriptor,
        key_bytes: usize,
    ) -> Result<FileWriter<'a>> {
        let created_by = format!("{CREATED_BY}{}", env!("CARGO_PKG_VERSION"));
        let properties = WriterProperties::builder().set_created_by(created_by).build();
        let descriptor_bytes = serde_json::to_string(&descriptor).map_err(Error::data)?.len()
            + TAIL_PER_GEOMETRY_COLUMN * descriptor.columns.len();
        Ok(FileWriter {
            parquet: ParquetFile::new(Sink::new(destination), root, properties)?,
            descriptor,
            rows: 0,
            max_bytes: (key_bytes + descriptor_bytes + TAIL_PER_FILE) as u64,
        })
    }

    pub(crate) fn append(&mut self, group: EncodedRowGroup) -> Result<()> {
        self.max_bytes += max_bytes_of(&group);
        self.rows += group.rows as u64;
        for (column, tally) in self.descriptor.columns.iter_mut().zip(&group.tallies) {
            column.tally.add(tally);
        }
        for chunk in &group.chunks {
            self.parquet.sink().checksums.expect(chunk);
        }
        self.parquet.append(group.chunks).map_err(unwrapped)
    }

    /// Writes the file's tail, and adds the file to `totals`. Returns the destination for the next file.
    pub(crate) fn finish(
        self,
        mut keys: Vec<(String, String)>,
        totals: &mut WriteSummary,
    ) -> Result<Box<dyn Destination + 'a>> {
        let FileWriter { parquet, descriptor, rows, .. } = self;
        keys.push((
            descriptor::KEY.to_owned(),
            serde_json::to_string(&descriptor).map_err(Error::data)?,
        ));
        let FileEnd { sink, tail, metadata } = parquet.finish(keys).map_err(unwrapped)?;
        let Sink { mut destination, checksums, written, .. } = sink;

        let checksum = |range: Option<Range<u64>>| {
            let at = |offset: u64| (offset - written) as usize;
            crc32fast::hash(range.map_or(&[], |range| &tail[at(range.start)..at(range.end)]))
        };
        let (mut chunks, mut groups) = (checksums.finish(), Vec::new());
        for group in metadata.row_groups() {
            let sums = group.columns().iter().zip(&mut chunks).map(|(column, sums)| ChunkSums {
                column_index: checksum(column.column_index_range()),
                offset_index: checksum(column.offset_index_range()),
                ..sums
            });
            groups.push(sums.collect());
        }
        // The footer ends with its length and the magic, four bytes each.
        let footer_bytes = u32::from_le_bytes(tail[tail.len() - 8..].as_chunks().0[0]) as usize + 8;
        let (page_index, footer) = tail.split_at(tail.len() - footer_bytes);
        totals.bytes += written;
        for part in [page_index, &seal::write(&groups, footer), footer] {
            destination.write(part)?;
            totals.bytes += part.len() as u64;
        }
        destination.end_file()?;

        let primary = descriptor.columns.iter().find(|column| column.name == descriptor.primary);
        totals.vertices += primary.map_or(0, |column| column.tally.vertices);
        totals.rows += rows;
        totals.files += 1;
        Ok(destination)
    }
}
