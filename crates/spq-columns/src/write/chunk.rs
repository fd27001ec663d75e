//! Finished column chunks, and those put together page by page.

use std::io::Write;
use std::sync::Arc;

use bytes::Bytes;
use parquet::arrow::arrow_writer::ArrowColumnChunk;
use parquet::basic::{Compression, Encoding, PageType, Repetition, Type as Physical};
use parquet::column::page::{CompressedPage, PageWriteSpec, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::Result;
use parquet::file::metadata::{
    ColumnChunkMetaData, OffsetIndexBuilder, PageEncodingStats, RowGroupMetaDataPtr,
};
use parquet::file::reader::Length;
use parquet::file::writer::{
    SerializedFileWriter, SerializedPageWriter, SerializedRowGroupWriter, TrackedWrite,
};
use parquet::schema::types::{ColumnDescPtr, Type};
use spq_storage::Shelf;

use super::compression::available;
use super::rope::Rope;
use crate::Error;
use crate::tree::root_of;

/// One leaf of one row group, encoded.
pub enum Chunk {
    /// From the `parquet` crate's Arrow writer.
    FromArrow(ArrowColumnChunk),
    /// Its bytes, and metadata with offsets from their start.
    Direct(Rope, ColumnCloseResult),
}

impl Chunk {
    /// Its metadata and indexes.
    pub fn close(&self) -> &ColumnCloseResult {
        match self {
            Chunk::FromArrow(chunk) => chunk.close(),
            Chunk::Direct(_, close) => close,
        }
    }

    /// Its metadata and indexes.
    pub fn close_mut(&mut self) -> &mut ColumnCloseResult {
        match self {
            Chunk::FromArrow(chunk) => chunk.close_mut(),
            Chunk::Direct(_, close) => close,
        }
    }

    /// What its dictionary page takes, if it has an offset index.
    pub fn dictionary_bytes(&self) -> usize {
        let close = self.close();
        let pages = close.offset_index.iter().flat_map(|index| index.page_locations());
        let data: i64 = pages.map(|page| i64::from(page.compressed_page_size)).sum();
        (close.metadata.compressed_size() - data) as usize
    }

    /// Makes it the row group's next column.
    pub fn append_to<W: Write + Send>(self, group: &mut SerializedRowGroupWriter<W>) -> Result<()> {
        match self {
            Chunk::FromArrow(chunk) => chunk.append_to_row_group(group),
            Chunk::Direct(bytes, close) => group.append_column(&bytes, close),
        }
    }

    /// A chunk gives up its bytes only to a file that has its column, so it poses as a flat one.
    pub(super) fn into_file(mut self) -> crate::Result<(Bytes, RowGroupMetaDataPtr)> {
        let flat = Type::primitive_type_builder("", Physical::INT32)
            .with_repetition(Repetition::REQUIRED)
            .build()?;
        let mut file =
            SerializedFileWriter::new(Vec::new(), root_of(flat.into())?, Arc::default())?;
        let close = self.close_mut();
        close.metadata = ColumnChunkMetaData::builder(file.schema_descr().column(0))
            .set_num_values(close.metadata.num_values())
            .set_total_compressed_size(close.metadata.compressed_size())
            .set_data_page_offset(0)
            .build()?;
        let mut group = file.next_row_group()?;
        self.append_to(&mut group)?;
        let group = group.close()?;
        Ok((file.into_inner()?.into(), group))
    }

    /// The same, with its bytes on `shelf`. It must have an offset index.
    pub fn shelved(self, shelf: &Arc<Shelf>) -> crate::Result<Chunk> {
        let (close, dictionary) = (self.close().clone(), self.dictionary_bytes());
        let (file, group) = self.into_file()?;
        let (start, len) = group.column(0).byte_range();
        let mut rope = Rope::new(Some(shelf.clone()));
        rope.push(file.slice(start as usize..(start + len) as usize)).map_err(Error::Temporary)?;
        Ok(Chunk::Direct(rope, close.update_dictionary_location(dictionary)?))
    }
}

/// Appends unsigned LEB128.
pub fn put_varint(out: &mut Vec<u8>, mut value: usize) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Keeps a small page, and of a large one what has room for its header, so that its body is not copied.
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
    /// For pages that were asked to have `compression`. They go into `rope`, which is empty.
    pub fn new(compression: Compression, rope: Rope) -> Assembly {
        Assembly {
            rope,
            compression,
            dictionary: None,
            offsets: OffsetIndexBuilder::new(),
            pages: 0,
            rows: 0,
            values: 0,
            uncompressed: 0,
        }
    }

    pub(super) fn with_dictionary(
        compression: Compression,
        page: CompressedPage,
        rope: Rope,
    ) -> Result<Assembly> {
        let mut assembly = Assembly::new(compression, rope);
        assembly.write(page)?;
        Ok(Assembly { dictionary: Some(assembly.rope.len()), ..assembly })
    }

    fn write(&mut self, page: CompressedPage) -> Result<PageWriteSpec> {
        let (body, mut start) = (page.compressed_page().buffer().clone(), Start(Vec::new()));
        let written =
            SerializedPageWriter::new(&mut TrackedWrite::new(&mut start)).write_page(page)?;
        self.uncompressed += written.uncompressed_size;
        let Start(start) = start;
        if start.len() == written.compressed_size {
            self.rope.push(start.into_boxed_slice().into())?;
        } else {
            let header = &start[..written.compressed_size - body.len()];
            self.rope.push(Bytes::copy_from_slice(header))?;
            self.rope.push(body)?;
        }
        Ok(written)
    }

    /// Adds data pages, each with its number of rows.
    pub fn extend(
        &mut self,
        pages: impl IntoIterator<Item = (CompressedPage, usize)>,
    ) -> Result<()> {
        for (page, rows) in pages {
            let (offset, written) = (self.rope.len(), self.write(page)?);
            self.offsets.append_offset_and_size(offset as i64, written.compressed_size as i32);
            self.offsets.append_row_count(rows as i64);
            self.pages += 1;
            self.rows += rows as u64;
            self.values += i64::from(written.num_values);
        }
        Ok(())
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
