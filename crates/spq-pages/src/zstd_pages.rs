//! Pages that are decompressed with a context that the thread keeps. The `parquet` crate sets up a new one
//! for each chunk, which takes longer than a small page does.

use std::cell::RefCell;

use bytes::Bytes;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use zstd::bulk::Decompressor;

thread_local! {
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

/// Version 1 pages whose frames state their size.
pub(crate) struct ZstdPages {
    /// Takes them for uncompressed.
    pub stored: Box<dyn PageReader>,
    /// The whole chunk's size, once decompressed.
    pub most_bytes: u64,
}

impl ZstdPages {
    fn decompress(&self, stored: &[u8]) -> Result<Bytes> {
        let stated = zstd::zstd_safe::get_frame_content_size(stored).ok().flatten();
        let len = stated.filter(|&len| len <= self.most_bytes.min(i32::MAX as u64));
        let len =
            len.ok_or_else(|| ParquetError::General("a page's size is invalid".to_owned()))?;
        Ok(DECOMPRESSOR.with_borrow_mut(|context| context.decompress(stored, len as usize))?.into())
    }
}

impl Iterator for ZstdPages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        self.get_next_page().transpose()
    }
}

impl PageReader for ZstdPages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let mut page = self.stored.get_next_page()?;
        match &mut page {
            Some(Page::DataPage { buf, .. } | Page::DictionaryPage { buf, .. }) => {
                *buf = self.decompress(buf)?
            }
            Some(_) => return Err(ParquetError::General("a page is not of version 1".to_owned())),
            None => {}
        }
        Ok(page)
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.stored.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.stored.skip_next_page()
    }

    fn at_record_boundary(&mut self) -> Result<bool> {
        self.stored.at_record_boundary()
    }
}
