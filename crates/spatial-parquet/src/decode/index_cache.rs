//! The page indexes that a reader has used last, so that the next query near by need not fetch them.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use spq_pages::IndexLeaves;

use super::file::OpenFile;
use super::index::GroupIndex;

/// The most bytes of indexes to keep, counted as they are stored. Parsed, they take up to four times as much.
const MOST_BYTES: u64 = 1 << 20;
const MOST_INDEXES: usize = 64;

struct Entry {
    index: Arc<GroupIndex>,
    wanted: IndexLeaves,
    bytes: u64,
}

/// The entry that was used longest ago comes first.
#[derive(Default)]
pub(crate) struct IndexCache(Mutex<VecDeque<Entry>>);

impl IndexCache {
    fn entries(&self) -> MutexGuard<'_, VecDeque<Entry>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn find(
        &self,
        file: &Arc<OpenFile>,
        group: usize,
        wanted: &IndexLeaves,
    ) -> Option<Arc<GroupIndex>> {
        let mut entries = self.entries();
        let fits = |own: &Entry| {
            Arc::ptr_eq(&own.index.file, file) && own.index.group == group && own.wanted == *wanted
        };
        let position = entries.iter().position(fits)?;
        let entry = entries.remove(position)?;
        Some(entries.push_back_mut(entry).index.clone())
    }

    pub(crate) fn keep(&self, index: &Arc<GroupIndex>, wanted: &IndexLeaves) {
        let bytes =
            wanted.ranges(index.metadata()).iter().map(|range| range.end - range.start).sum();
        let mut entries = self.entries();
        entries.push_back(Entry { index: index.clone(), wanted: wanted.clone(), bytes });
        while entries.len() > MOST_INDEXES
            || entries.iter().map(|own| own.bytes).sum::<u64>() > MOST_BYTES
        {
            entries.pop_front();
        }
    }
}
