//! Stops a batch whose rows turn out far larger than their row group's mean, which is all that a footer
//! tells of them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};

/// Counts the whole pages that each leaf gives to a batch.
pub(super) struct BatchLimit {
    most_bytes: usize,
    batch: AtomicUsize,
    has_stopped: AtomicBool,
}

impl BatchLimit {
    /// A limit that makes reading fail once a leaf has given one batch more than `most_bytes`.
    pub(super) fn new(most_bytes: usize) -> Arc<BatchLimit> {
        Arc::new(BatchLimit { most_bytes, batch: 0.into(), has_stopped: false.into() })
    }

    /// Starts the count again for the next batch.
    pub(super) fn next_batch(&self) {
        self.batch.fetch_add(1, Relaxed);
    }

    /// Whether this limit is why reading failed.
    pub(super) fn has_stopped(&self) -> bool {
        self.has_stopped.load(Relaxed)
    }

    pub(super) fn watch(self: &Arc<Self>, pages: Box<dyn PageReader>) -> Box<dyn PageReader> {
        Box::new(LimitedPages {
            pages,
            limit: self.clone(),
            batch: 0,
            bytes: 0,
            is_skipping: false,
        })
    }
}

struct LimitedPages {
    pages: Box<dyn PageReader>,
    limit: Arc<BatchLimit>,
    /// The batch that last asked for a page, and the bytes that it has been given.
    batch: usize,
    bytes: usize,
    /// The `parquet` crate peeks at a page only on its way past rows, which take no memory.
    is_skipping: bool,
}

impl Iterator for LimitedPages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        self.get_next_page().transpose()
    }
}

impl PageReader for LimitedPages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let batch = self.limit.batch.load(Relaxed);
        if std::mem::replace(&mut self.batch, batch) != batch {
            self.bytes = 0;
        }
        let Some(page) = self.pages.get_next_page()? else { return Ok(None) };
        if self.bytes > self.limit.most_bytes {
            self.limit.has_stopped.store(true, Relaxed);
            return Err(ParquetError::General("a batch is too large".to_owned()));
        }
        if !std::mem::take(&mut self.is_skipping) && page.is_data_page() {
            self.bytes += page.buffer().len();
        }
        Ok(Some(page))
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.is_skipping = true;
        self.pages.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.is_skipping = false;
        self.pages.skip_next_page()
    }

    fn supports_deferred_dictionary(&self) -> bool {
        self.pages.supports_deferred_dictionary()
    }

    fn take_deferred_dictionary(&mut self) -> Result<Option<Page>> {
        self.pages.take_deferred_dictionary()
    }

    fn at_record_boundary(&mut self) -> Result<bool> {
        self.pages.at_record_boundary()
    }
}
