//! A chunk that is fetched as it is decoded, so that a row group of any size takes little memory.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use spq_pages::ChunkBytes;
use spq_ranges::Damage;
use spq_storage::{Counters, Error, Fetched, Fetcher};

/// Fetches the bytes of one row group's column chunks as they are decoded.
pub(super) struct ChunkFetcher {
    pub fetcher: Arc<Fetcher>,
    pub counters: Arc<Counters>,
    /// The first failure to fetch, of which the `parquet` crate passes on only the words.
    failure: Mutex<Option<Error>>,
}

impl ChunkFetcher {
    pub(super) fn new(fetcher: Arc<Fetcher>, counters: Arc<Counters>) -> Arc<ChunkFetcher> {
        Arc::new(ChunkFetcher { fetcher, counters, failure: Mutex::default() })
    }

    /// A column chunk that is served from `held`. Beyond that it fetches the rising ranges of `wanted`,
    /// `step` bytes at a time.
    pub(super) fn stream(
        self: &Arc<Self>,
        held: Fetched,
        wanted: Vec<Range<u64>>,
        step: u64,
    ) -> Arc<dyn ChunkBytes> {
        Arc::new(StreamedChunk { chunk_fetcher: self.clone(), held: held.into(), wanted, step })
    }

    /// Why decoding failed, if fetching was the cause.
    pub(super) fn take_failure(&self) -> Option<Error> {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

struct StreamedChunk {
    chunk_fetcher: Arc<ChunkFetcher>,
    held: Mutex<Fetched>,
    wanted: Vec<Range<u64>>,
    step: u64,
}

impl StreamedChunk {
    fn holding<T>(
        &self,
        range: Range<u64>,
        then: impl FnOnce(&Fetched) -> Result<T, Damage>,
    ) -> Result<T, Damage> {
        let mut held = self.held.lock().unwrap_or_else(PoisonError::into_inner);
        if !held.has(range.clone()) {
            let (mut ranges, mut room) = (vec![range.clone()], self.step);
            for next in &self.wanted[self.wanted.partition_point(|next| next.end <= range.end)..] {
                let start = next.start.max(range.end);
                let len = (next.end - start).min(room);
                ranges.push(start..start + len);
                room -= len;
                if room == 0 {
                    break;
                }
            }
            held.forget_before(range.start);
            let ChunkFetcher { fetcher, counters, failure } = &*self.chunk_fetcher;
            *held = fetcher.fetch_more(held.clone(), &ranges, counters).map_err(|error| {
                let words = Damage::new(&error.cause);
                failure.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
                words
            })?;
        }
        then(&held)
    }
}

impl ChunkBytes for StreamedChunk {
    fn get(&self, range: Range<u64>) -> Result<Bytes, Damage> {
        self.holding(range.clone(), |held| held.get(range))
    }

    fn rest(&self, start: u64) -> Result<Bytes, Damage> {
        self.holding(start..start.saturating_add(1), |held| Ok(held.rest(start)))
    }
}
