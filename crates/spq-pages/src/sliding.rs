//! A chunk that is fetched as it is decoded, so that a row group of any size takes little memory.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use spq_storage::{Counters, Error, Fetched, Fetcher, Result};

use crate::Pieces;

/// Where chunks get their bytes.
pub struct Supplier {
    /// The file.
    pub fetcher: Arc<Fetcher>,
    /// Of what is fetched.
    pub counters: Arc<Counters>,
    /// The first failure to fetch, of which the `parquet` crate passes on only the words.
    failure: Mutex<Option<Error>>,
}

impl Supplier {
    /// For one row group.
    pub fn new(fetcher: Arc<Fetcher>, counters: Arc<Counters>) -> Arc<Supplier> {
        Arc::new(Supplier { fetcher, counters, failure: Mutex::default() })
    }

    /// Serves from `held`, and beyond that fetches the rising ranges of `wanted`, `step` bytes at a time.
    pub fn sliding(
        self: &Arc<Self>,
        held: Fetched,
        wanted: Vec<Range<u64>>,
        step: u64,
    ) -> Arc<dyn Pieces> {
        Arc::new(Sliding { supplier: self.clone(), held: held.into(), wanted, step })
    }

    /// Why decoding failed, if fetching was the cause.
    pub fn take_failure(&self) -> Option<Error> {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

struct Sliding {
    supplier: Arc<Supplier>,
    held: Mutex<Fetched>,
    wanted: Vec<Range<u64>>,
    step: u64,
}

impl Sliding {
    fn holding<T>(&self, range: Range<u64>, then: impl FnOnce(&Fetched) -> Result<T>) -> Result<T> {
        let mut held = self.held.lock().unwrap_or_else(PoisonError::into_inner);
        if !held.lacks(range.clone()).is_empty() {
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
            let Supplier { fetcher, counters, failure } = &*self.supplier;
            *held = fetcher.fetch_more(held.clone(), ranges, counters).map_err(|error| {
                let words = Error::damaged(&error.cause);
                failure.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
                words
            })?;
        }
        then(&held)
    }
}

impl Pieces for Sliding {
    fn get(&self, range: Range<u64>) -> Result<Bytes> {
        self.holding(range.clone(), |held| held.get(range))
    }

    fn rest(&self, start: u64) -> Result<Bytes> {
        self.holding(start..start.saturating_add(1), |held| Ok(held.rest(start)))
    }
}
