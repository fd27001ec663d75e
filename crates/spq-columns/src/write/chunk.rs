//! Finished column chunks, and those put together page by page.

use std::cell::RefCell;
use std::io::Write;

use parquet::arrow::arrow_writer::ArrowColumnChunk;
use parquet::basic::{Compression, Encoding, PageType};
use parquet::column::page::{CompressedPage, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::Result;
use parquet::file::metadata::{ColumnChunkMetaData, OffsetIndexBuilder, PageEncodingStats};
use parquet::file::reader::Length;
use parquet::file::writer::{SerializedPageWriter, SerializedRowGroupWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use super::rope::Rope;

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

    /// Makes it the row group's next column.
    pub fn append_to<W: Write + Send>(self, group: &mut SerializedRowGroupWriter<W>) -> Result<()> {
        match self {
            Chunk::FromArrow(chunk) => chunk.append_to_row_group(group),
            Chunk::Direct(bytes, close) => group.append_column(&bytes, close),
        }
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

/// The compression that [`compress`] uses when it is asked for this one.
fn available(compression: Compression) -> Compression {
    if can_compress(compression) { compression } else { Compression::ZSTD(Default::default()) }
}

/// Whether the pages that we encode ourselves can have this codec.
pub fn can_compress(compression: Compression) -> bool {
    use Compression::{GZIP, SNAPPY, UNCOMPRESSED, ZSTD};
    matches!(compression, UNCOMPRESSED | SNAPPY | GZIP(_) | ZSTD(_))
}

thread_local! {
    /// Setting one up takes longer than a small page does.
    static COMPRESSOR: RefCell<zstd::bulk::Compressor<'static>> = RefCell::default();
}

/// A page's body as it is stored. The `parquet` crate keeps its codecs to itself.
pub(super) fn compress(body: Vec<u8>, compression: Compression) -> std::io::Result<Vec<u8>> {
    match available(compression) {
        Compression::SNAPPY => Ok(snap::raw::Encoder::new().compress_vec(&body)?),
        Compression::ZSTD(level) => COMPRESSOR.with_borrow_mut(|compressor| {
            compressor.set_compression_level(level.compression_level())?;
            let mut compressed = compressor.compress(&body)?;
            compressed.shrink_to_fit();
            Ok(compressed)
        }),
        Compression::GZIP(level) => {
            let mut encoder = flate2::write::GzEncoder::new(
                Vec::new(),
                flate2::Compression::new(level.compression_level()),
            );
            encoder.write_all(&body)?;
            encoder.finish()
        }
        _ => Ok(body),
    }
}

/// A chunk's pages, for where the `parquet` crate's writers would cut or encode them otherwise.
pub struct Assembly {
    /// Its dictionary page, to which all data pages then refer. Otherwise they are PLAIN.
    pub dictionary: Option<CompressedPage>,
    /// Its data pages, each with its number of rows.
    pub pages: Vec<(CompressedPage, usize)>,
    /// The compression that was asked for them.
    pub compression: Compression,
}

impl Assembly {
    /// The chunk, with an offset index and no statistics.
    pub fn finish(self, column: ColumnDescPtr) -> Result<Chunk> {
        // Each page's memory serves the next, where one buffer for all would be new to the process.
        let mut rope = Rope::default();
        let mut write_page = |page: CompressedPage| {
            let mut sink = TrackedWrite::new(Vec::with_capacity(page.compressed_size() + 32));
            let mut written = SerializedPageWriter::new(&mut sink).write_page(page)?;
            written.offset = rope.len();
            sink.into_inner().map(|bytes| rope.push(bytes.into())).map(|()| written)
        };
        let mut metadata = ColumnChunkMetaData::builder(column)
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE])
            .set_data_page_offset(0);
        let (mut offsets, mut rows, mut values, mut uncompressed) =
            (OffsetIndexBuilder::new(), 0, 0, 0);
        if let Some(dictionary) = self.dictionary {
            let written = write_page(dictionary)?;
            uncompressed += written.uncompressed_size;
            let count = |page_type, encoding, count: usize| PageEncodingStats {
                page_type,
                encoding,
                count: count as i32,
            };
            metadata = metadata
                .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY])
                .set_page_encoding_stats(vec![
                    count(PageType::DICTIONARY_PAGE, Encoding::PLAIN, 1),
                    count(PageType::DATA_PAGE, Encoding::RLE_DICTIONARY, self.pages.len()),
                ])
                .set_dictionary_page_offset(Some(0))
                .set_data_page_offset(written.compressed_size as i64);
        }
        for (page, page_rows) in self.pages {
            let written = write_page(page)?;
            offsets.append_offset_and_size(written.offset as i64, written.compressed_size as i32);
            offsets.append_row_count(page_rows as i64);
            rows += page_rows as u64;
            values += i64::from(written.num_values);
            uncompressed += written.uncompressed_size;
        }
        let metadata = metadata
            .set_compression(available(self.compression))
            .set_num_values(values)
            .set_total_compressed_size(rope.len() as i64)
            .set_total_uncompressed_size(uncompressed as i64);
        let close = ColumnCloseResult {
            bytes_written: rope.len(),
            rows_written: rows,
            metadata: metadata.build()?,
            bloom_filter: None,
            column_index: None,
            offset_index: Some(offsets.build()),
        };
        Ok(Chunk::Direct(rope, close))
    }
}
