//! Finished column chunks, and those put together page by page.

use std::io::Write;

use bytes::Bytes;
use parquet::arrow::arrow_writer::ArrowColumnChunk;
use parquet::basic::{Compression, Encoding, PageType};
use parquet::column::page::{CompressedPage, PageWriteSpec, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::Result;
use parquet::file::metadata::{ColumnChunkMetaData, OffsetIndexBuilder, PageEncodingStats};
use parquet::file::reader::Length;
use parquet::file::writer::{SerializedPageWriter, SerializedRowGroupWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use super::compression::available;
use super::rope::Rope;

/// One leaf of one row group, encoded.
pub enum Chunk {
    /// From the `parquet` crate's Arrow writer.
    FromArrow(ArrowColumnChunk),
    /// Its bytes, and metadata with offsets from their start.
    Direct(Rope, ColumnCloseResult),
}

impl Chunk {
    /// The chunk's metadata and indexes.
    pub fn close(&self) -> &ColumnCloseResult {
        match self {
            Chunk::FromArrow(chunk) => chunk.close(),
            Chunk::Direct(_, close) => close,
        }
    }

    /// The chunk's metadata and indexes, to be changed.
    pub fn close_mut(&mut self) -> &mut ColumnCloseResult {
        match self {
            Chunk::FromArrow(chunk) => chunk.close_mut(),
            Chunk::Direct(_, close) => close,
        }
    }

    /// The bytes of its dictionary page. The chunk must have an offset index.
    pub fn dictionary_bytes(&self) -> usize {
        let close = self.close();
        let pages = close.offset_index.iter().flat_map(|index| index.page_locations());
        let data: i64 = pages.map(|page| i64::from(page.compressed_page_size)).sum();
        (close.metadata.compressed_size() - data) as usize
    }

    /// Writes the chunk as the row group's next column.
    pub fn append_to<W: Write + Send>(self, group: &mut SerializedRowGroupWriter<W>) -> Result<()> {
        match self {
            Chunk::FromArrow(chunk) => chunk.append_to_row_group(group),
            Chunk::Direct(bytes, close) => group.append_column(&bytes, close),
        }
    }
}

/// Keeps the first 4 KiB of a page. That is all of a small page, and the header of a large one, whose body is not copied.
struct Start(Vec<u8>);

impl Write for Start {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        const KEPT: usize = 4 << 10;
        self.0.extend_from_slice(&bytes[..bytes.len().min(KEPT - self.0.len())]);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// A chunk that is put together page by page, where the `parquet` crate's writers would cut or encode them
/// otherwise.
pub struct Assembly {
    rope: Rope,
    compression: Compression,
    /// The bytes of the dictionary page, to which all data pages then refer. Otherwise they are PLAIN.
    dictionary: Option<u64>,
    offsets: OffsetIndexBuilder,
    pages: i32,
    rows: u64,
    values: i64,
    uncompressed: usize,
}

impl Assembly {
    /// Starts a chunk of pages that were asked to have `compression`.
    pub fn new(compression: Compression) -> Assembly {
        Assembly {
            rope: Rope::default(),
            compression,
            dictionary: None,
            offsets: OffsetIndexBuilder::new(),
            pages: 0,
            rows: 0,
            values: 0,
            uncompressed: 0,
        }
    }

    fn write(&mut self, page: CompressedPage) -> Result<PageWriteSpec> {
        let (body, mut start) = (page.compressed_page().buffer().clone(), Start(Vec::new()));
        let written =
            SerializedPageWriter::new(&mut TrackedWrite::new(&mut start)).write_page(page)?;
        self.uncompressed += written.uncompressed_size;
        let Start(start) = start;
        if start.len() == written.compressed_size {
            self.rope.push(start.into_boxed_slice().into());
        } else {
            let header = &start[..written.compressed_size - body.len()];
            self.rope.push(Bytes::copy_from_slice(header));
            self.rope.push(body);
        }
        Ok(written)
    }

    /// Adds pages, each with its number of rows. A dictionary must come first.
    pub fn extend(
        &mut self,
        pages: impl IntoIterator<Item = (CompressedPage, usize)>,
    ) -> Result<()> {
        for (page, rows) in pages {
            let (offset, written) = (self.rope.len(), self.write(page)?);
            if written.page_type == PageType::DICTIONARY_PAGE {
                self.dictionary = Some(self.rope.len());
                continue;
            }
            self.offsets.append_offset_and_size(offset as i64, written.compressed_size as i32);
            self.offsets.append_row_count(rows as i64);
            self.pages += 1;
            self.rows += rows as u64;
            self.values += i64::from(written.num_values);
        }
        Ok(())
    }

    /// The chunk, if its pages hold what those of `old` did.
    pub(super) fn finish_as(self, mut old: ColumnCloseResult) -> Result<Chunk> {
        old.metadata = (old.metadata.into_builder())
            .set_dictionary_page_offset(self.dictionary.map(|_| 0))
            .set_data_page_offset(self.dictionary.unwrap_or(0) as i64)
            .set_compression(available(self.compression))
            .set_total_compressed_size(self.rope.len() as i64)
            .set_total_uncompressed_size(self.uncompressed as i64)
            .build()?;
        if let Some(index) = &mut old.offset_index {
            index.page_locations = self.offsets.build().page_locations;
        }
        old.bytes_written = self.rope.len();
        Ok(Chunk::Direct(self.rope, old))
    }

    /// The chunk, with an offset index and no statistics.
    pub fn finish(self, column: ColumnDescPtr) -> Result<Chunk> {
        let mut metadata = ColumnChunkMetaData::builder(column)
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE])
            .set_data_page_offset(self.dictionary.unwrap_or(0) as i64)
            .set_compression(available(self.compression))
            .set_num_values(self.values)
            .set_total_compressed_size(self.rope.len() as i64)
            .set_total_uncompressed_size(self.uncompressed as i64);
        if self.dictionary.is_some() {
            let count =
                |page_type, encoding, count| PageEncodingStats { page_type, encoding, count };
            metadata = metadata
                .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY])
                .set_page_encoding_stats(vec![
                    count(PageType::DICTIONARY_PAGE, Encoding::PLAIN, 1),
                    count(PageType::DATA_PAGE, Encoding::RLE_DICTIONARY, self.pages),
                ])
                .set_dictionary_page_offset(Some(0));
        }
        let close = ColumnCloseResult {
            bytes_written: self.rope.len(),
            rows_written: self.rows,
            metadata: metadata.build()?,
            bloom_filter: None,
            column_index: None,
            offset_index: Some(self.offsets.build()),
        };
        Ok(Chunk::Direct(self.rope, close))
    }
}
