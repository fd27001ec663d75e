//! A chunk's pages, decompressed on other threads before they are asked for.
//!
//! The `parquet` crate keeps page headers and codecs to itself. So one of its readers, told that nothing
//! is compressed, shows where pages end, and others each decompress a few of them.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use parquet::basic::Compression;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use spq_jobs::OrderedQueue;
use spq_pages::{ChunkCursor, ChunkSource};
use spq_ranges::{Damage, contain_panic};

/// A job takes pages until they decompress to this many bytes.
const JOB_BYTES: f64 = (256 << 10) as f64;

/// A column chunk that keeps each page that is read from it, with its header.
struct RecordingChunk {
    chunk: ChunkSource,
    /// Where the last page ended, and the pages since they were last taken.
    read: Mutex<(u64, Vec<Bytes>)>,
}

impl Length for RecordingChunk {
    fn len(&self) -> u64 {
        self.chunk.len()
    }
}

impl ChunkReader for RecordingChunk {
    type T = ChunkCursor;

    fn get_read(&self, start: u64) -> Result<ChunkCursor> {
        self.chunk.get_read(start)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        let (end, pages) = &mut *self.read.lock().unwrap_or_else(PoisonError::into_inner);
        let header = (start - *end) as usize;
        let page = self.chunk.get_bytes(*end, header + length)?;
        *end = start + length as u64;
        Ok(pages.push_mut(page).slice(header..))
    }
}

pub(super) struct PagesAhead {
    metadata: ColumnChunkMetaData,
    recorder: Arc<RecordingChunk>,
    /// `None` once it has ended or failed.
    finder: Option<SerializedPageReader<RecordingChunk>>,
    jobs: OrderedQueue<Result<Vec<Page>>>,
    /// About how many bytes each job will decompress to.
    sizes: VecDeque<f64>,
    most_bytes: f64,
    ready: VecDeque<Page>,
}

fn decompress(pages: Vec<Bytes>, metadata: ColumnChunkMetaData) -> Result<Vec<Page>> {
    let _parallel = tracing::trace_span!("decode").entered();
    let bytes = if let [page] = &pages[..] { page.clone() } else { pages.concat().into() };
    let metadata = (metadata.into_builder().set_dictionary_page_offset(None))
        .set_data_page_offset(0)
        .set_total_compressed_size(bytes.len() as i64);
    let reader = SerializedPageReader::new(Arc::new(bytes), &metadata.build()?, 0, None)?;
    contain_panic(|| Ok(reader.collect()))
        .unwrap_or_else(|damage: Damage| Err(ParquetError::General(damage.0)))
}

impl PagesAhead {
    /// Holds about `most_bytes` ahead, or one page.
    pub(super) fn new(
        chunk: ChunkSource,
        metadata: &ColumnChunkMetaData,
        most_bytes: usize,
    ) -> Result<Self> {
        let recorder =
            Arc::new(RecordingChunk { chunk, read: (metadata.byte_range().0, Vec::new()).into() });
        let as_stored = metadata.clone().into_builder().set_compression(Compression::UNCOMPRESSED);
        Ok(PagesAhead {
            finder: Some(SerializedPageReader::new(
                recorder.clone(),
                &as_stored.build()?,
                0,
                None,
            )?),
            metadata: metadata.clone(),
            recorder,
            jobs: OrderedQueue::new(rayon::current_num_threads()),
            sizes: VecDeque::new(),
            most_bytes: most_bytes as f64,
            ready: VecDeque::new(),
        })
    }

    fn start_job(&mut self) {
        let ratio =
            self.metadata.uncompressed_size() as f64 / self.metadata.compressed_size() as f64;
        let (mut bytes, mut failure) = (0.0, None);
        while let Some(finder) = self.finder.as_mut().filter(|_| bytes < JOB_BYTES) {
            match finder.get_next_page() {
                Ok(Some(page)) => bytes += ratio.max(1.0) * page.buffer().len() as f64,
                ended => (self.finder, failure) = (None, ended.err()),
            }
        }
        let pages = std::mem::take(
            &mut self.recorder.read.lock().unwrap_or_else(PoisonError::into_inner).1,
        );
        let metadata = self.metadata.clone();
        self.jobs.push(move || failure.map_or_else(|| decompress(pages, metadata), Err));
        self.sizes.push_back(bytes);
    }

    fn fill(&mut self) -> Result<()> {
        let has_room = |own: &Self| {
            let most_jobs = 2 * rayon::current_num_threads();
            own.sizes.len() < most_jobs && own.sizes.iter().sum::<f64>() <= own.most_bytes
        };
        while self.ready.is_empty() {
            while self.finder.is_some() && has_room(self) {
                self.start_job();
            }
            let Some(pages) = self.sizes.pop_front().and_then(|_| self.jobs.pop()) else { break };
            self.ready = pages?.into();
        }
        Ok(())
    }
}

impl Iterator for PagesAhead {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        self.get_next_page().transpose()
    }
}

impl PageReader for PagesAhead {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        self.fill().map(|()| self.ready.pop_front())
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.fill()?;
        Ok(self.ready.front().map(|page| PageMetadata {
            num_rows: match page {
                Page::DataPageV2 { num_rows, .. } => Some(*num_rows as usize),
                _ => None,
            },
            num_levels: page.is_data_page().then(|| page.num_values() as usize),
            is_dict: page.is_dictionary_page(),
        }))
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.get_next_page().map(drop)
    }
}
