//! The checksums of a file's pages, taken as its bytes go by.

use std::collections::VecDeque;

use crc32fast::Hasher;
use spq_columns::Chunk;

use crate::seal::ChunkSums;

/// The `PAR1` that a file starts with.
const MAGIC_BYTES: usize = 4;

#[derive(Default)]
pub(crate) struct PageChecksums {
    /// How many bytes have yet to come of each dictionary and page.
    expected: VecDeque<usize>,
    hasher: Hasher,
    sums: Vec<u32>,
    /// By chunk: its number of data pages.
    pages: Vec<usize>,
}

impl PageChecksums {
    pub(crate) fn new() -> PageChecksums {
        PageChecksums { expected: [MAGIC_BYTES].into(), ..PageChecksums::default() }
    }

    /// Notes the sizes of the pages of a chunk, before its bytes come.
    pub(crate) fn expect(&mut self, chunk: &Chunk) {
        let index = chunk.close().offset_index.as_ref();
        let pages = index.map_or(&[][..], |index| index.page_locations());
        self.expected.push_back(chunk.dictionary_bytes());
        self.pages.push(pages.len());
        self.expected.extend(pages.iter().map(|page| page.compressed_page_size as usize));
    }

    pub(crate) fn update(&mut self, mut bytes: &[u8]) {
        while let Some(left) = self.expected.front_mut() {
            let (page, rest) = bytes.split_at(bytes.len().min(*left));
            self.hasher.update(page);
            (*left, bytes) = (*left - page.len(), rest);
            if *left > 0 {
                return;
            }
            self.expected.pop_front();
            self.sums.push(self.hasher.clone().finalize());
            self.hasher.reset();
        }
    }

    /// The checksums of each chunk in the file's order, still without those of its indexes.
    pub(crate) fn finish(self) -> impl Iterator<Item = ChunkSums> {
        // The first is that of the magic.
        let mut sums = self.sums.into_iter().skip(1);
        self.pages.into_iter().map(move |pages| ChunkSums {
            dictionary: sums.next().unwrap_or_default(),
            pages: sums.by_ref().take(pages).collect(),
            ..ChunkSums::default()
        })
    }
}
