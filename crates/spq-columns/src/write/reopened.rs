//! A finished chunk's bytes and pages, taken out again. The chunk must have an offset index.

use std::io::Read;
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Repetition, Type as Physical};
use parquet::column::page::{CompressedPage, Page};
use parquet::file::metadata::{ColumnChunkMetaData, ColumnChunkMetaDataBuilder};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::{ColumnDescPtr, Type};
use rayon::prelude::*;

use super::compression::{compress, draft_compression};
use super::{Assembly, Chunk, Rope};
use crate::tree::root_of;
use crate::{Error, Result};

const PAGES_AT_ONCE: usize = 16;

/// Metadata that says only where the pages are.
fn bare(column: ColumnDescPtr, bytes: i64) -> ColumnChunkMetaDataBuilder {
    ColumnChunkMetaData::builder(column).set_total_compressed_size(bytes).set_data_page_offset(0)
}

/// A page with its header, as a chunk holds it.
pub(super) struct StoredPage {
    bytes: Bytes,
    column: ColumnDescPtr,
    compression: Compression,
    /// The rows of a data page, or 0 for a dictionary page.
    pub rows: usize,
}

impl StoredPage {
    pub(super) fn decompressed(self) -> Result<Page> {
        let alone = bare(self.column, self.bytes.len() as i64).set_compression(self.compression);
        let mut pages =
            SerializedPageReader::new(Arc::new(self.bytes), &alone.build()?, self.rows, None)?;
        pages.next().transpose()?.ok_or_else(|| Error::new("a page was lost"))
    }

    fn recompressed(self, compression: Compression) -> Result<(CompressedPage, usize)> {
        let (rows, mut page) = (self.rows, self.decompressed()?);
        let (Page::DataPage { buf, .. } | Page::DictionaryPage { buf, .. }) = &mut page else {
            return Err(Error::new("a page is not of version 1"));
        };
        let len = buf.len();
        *buf = compress(std::mem::take(buf).into(), compression)?.into();
        Ok((CompressedPage::new(page, len), rows))
    }
}

impl Chunk {
    /// A chunk gives up its bytes only to a file that has its column, so it poses as a flat one.
    fn into_rope(mut self) -> Result<Rope> {
        let flat = Type::primitive_type_builder("", Physical::INT32)
            .with_repetition(Repetition::REQUIRED)
            .build()?;
        let mut file =
            SerializedFileWriter::new(Rope::default(), root_of(flat.into())?, Arc::default())?;
        // This drops the file's first four bytes.
        file.flush()?;
        *file.inner_mut() = Rope::default();
        let metadata = &mut self.close_mut().metadata;
        *metadata = bare(file.schema_descr().column(0), metadata.compressed_size()).build()?;
        self.append_to(&mut file.next_row_group()?)?;
        file.flush()?;
        Ok(std::mem::take(file.inner_mut()))
    }

    pub(super) fn into_pages(self) -> Result<impl Iterator<Item = Result<StoredPage>>> {
        let close = self.close();
        let locations = close.offset_index.iter().flat_map(|index| index.page_locations());
        let ends = locations.clone().skip(1).map(|next| next.first_row_index);
        let data = locations.zip(ends.chain([close.rows_written as i64])).map(|(page, end)| {
            (page.compressed_page_size as usize, (end - page.first_row_index) as usize)
        });
        let dictionary = Some((self.dictionary_bytes(), 0)).filter(|&(bytes, _)| bytes > 0);
        let sizes: Vec<_> = dictionary.into_iter().chain(data).collect();
        let (column, compression) =
            (close.metadata.column_descr_ptr(), close.metadata.compression());
        let mut rope = self.into_rope()?;
        Ok(sizes.into_iter().map(move |(len, rows)| {
            let mut bytes = vec![0; len];
            rope.read_exact(&mut bytes)?;
            Ok(StoredPage { bytes: bytes.into(), column: column.clone(), compression, rows })
        }))
    }

    /// Each of `drafts`, [`recompressed`](Self::recompressed).
    pub fn all_recompressed(drafts: Vec<Chunk>, compression: Compression) -> Result<Vec<Chunk>> {
        drafts.into_par_iter().map(|draft| draft.recompressed(compression)).collect()
    }

    /// Gives `compression` to a chunk that has its [`draft_compression`].
    pub fn recompressed(self, compression: Compression) -> Result<Chunk> {
        if draft_compression(compression) == compression {
            return Ok(self);
        }
        let (close, mut assembly) = (self.close().clone(), Assembly::new(compression));
        let mut pages = self.into_pages()?.peekable();
        while pages.peek().is_some() {
            let some: Vec<_> = pages.by_ref().take(PAGES_AT_ONCE).collect();
            let some = some.into_par_iter().with_max_len(1);
            let some = some.map(|page| page?.recompressed(compression));
            assembly.extend(some.collect::<Result<Vec<_>>>()?)?;
        }
        Ok(assembly.finish_as(close)?)
    }
}
