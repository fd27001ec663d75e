//! The checksums of a row group's pages, taken as its bytes go by.

use std::collections::VecDeque;

use crc32fast::Hasher;
use spq_columns::Chunk;

use crate::seal::ChunkSums;

#[derive(Default)]
pub(super) struct RunningSums {
    /// The bytes that have yet to come of each dictionary and page.
    expected: VecDeque<usize>,
    hasher: Hasher,
    sums: Vec<u32>,
    /// By chunk.
    pages: Vec<usize>,
}

impl RunningSums {
    /// The first chunk starts after so many bytes.
    pub(super) fn after(bytes: usize) -> RunningSums {
        RunningSums { expected: [bytes].into(), ..RunningSums::default() }
    }

    pub(super) fn expect(&mut self, chunk: &Chunk) {
        let pages = chunk.close().offset_index.as_ref().map_or(&[][..], |own| own.page_locations());
        self.expected.push_back(chunk.dictionary_bytes());
        self.pages.push(pages.len());
        self.expected.extend(pages.iter().map(|page| page.compressed_page_size as usize));
    }

    pub(super) fn see(&mut self, mut bytes: &[u8]) {
        while let Some(left) = self.expected.front_mut() {
            let (own, rest) = bytes.split_at(bytes.len().min(*left));
            self.hasher.update(own);
            (*left, bytes) = (*left - own.len(), rest);
            if *left > 0 {
                return;
            }
            self.expected.pop_front();
            self.sums.push(self.hasher.clone().finalize());
            self.hasher.reset();
        }
    }

    pub(super) fn finish(self) -> Vec<ChunkSums> {
        let mut sums = self.sums.into_iter().skip(1);
        let of_chunk = |pages: usize| ChunkSums {
            dictionary: sums.next().unwrap_or_default(),
            pages: sums.by_ref().take(pages).collect(),
            ..ChunkSums::default()
        };
        self.pages.into_iter().map(of_chunk).collect()
    }
}
