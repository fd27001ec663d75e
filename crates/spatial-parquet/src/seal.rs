//! Checksums over every byte of a file, kept just before the footer, where Parquet readers do not look.
//!
//! The trailer vouches for the directory and the footer, the directory for each row group's table, and
//! a table for that row group's pages and indexes. So whatever is read can be checked on its own.

use std::ops::Range;

use crc32fast::hash;

use crate::error::require;
use crate::{Error, Result};

const MAGIC: [u8; 4] = *b"SPQ1";
/// The number of row groups, a checksum and the magic.
pub(crate) const TRAILER_LEN: usize = 12;
const DIRECTORY_ENTRY_LEN: usize = 8;
/// Anyone can forge a checksum, so the fuzzer must reach what lies behind them.
const IGNORE_SUMS: bool = cfg!(fuzzing);

/// The checksums of one column chunk. What it lacks counts as no bytes.
#[derive(Debug, Clone, Default)]
pub(crate) struct ChunkSums {
    pub column_index: u32,
    pub offset_index: u32,
    pub dictionary: u32,
    pub pages: Vec<u32>,
}

/// The bytes that go between the page index and `footer`, which runs to the end of the file.
pub(crate) fn write(row_groups: &[Vec<ChunkSums>], footer: &[u8]) -> Vec<u8> {
    let (mut seal, mut directory) = (Vec::new(), Vec::new());
    for chunks in row_groups {
        let start = seal.len();
        for chunk in chunks {
            let head = [
                chunk.column_index,
                chunk.offset_index,
                chunk.dictionary,
                chunk.pages.len() as u32,
            ];
            seal.extend(head.iter().chain(&chunk.pages).flat_map(|word| word.to_le_bytes()));
        }
        directory.extend(((seal.len() - start) as u32).to_le_bytes());
        directory.extend(hash(&seal[start..]).to_le_bytes());
    }
    directory.extend((row_groups.len() as u32).to_le_bytes());
    let sum = root_sum(&directory, footer);
    [&seal[..], &directory, &sum.to_le_bytes(), &MAGIC].concat()
}

fn root_sum(directory_and_count: &[u8], footer: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(directory_and_count);
    hasher.update(footer);
    hasher.finalize()
}

fn words(bytes: &[u8]) -> impl Iterator<Item = u32> {
    bytes.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word))
}

pub(crate) fn check(bytes: &[u8], sum: u32, what: &str) -> Result<()> {
    if hash(bytes) == sum || IGNORE_SUMS {
        Ok(())
    } else {
        Err(Error::damaged(format!("{what} fails its checksum")))
    }
}

/// Where each row group's table is, and its checksum.
#[derive(Debug)]
pub(crate) struct Seal {
    tables: Vec<(Range<u64>, u32)>,
    /// Where the first table starts.
    pub start: u64,
    /// The trailer's checksum, which depends on every byte of the file.
    pub checksum: u32,
}

impl Seal {
    /// The length of the directory and trailer, if `before_footer` ends in a trailer.
    pub(crate) fn root_len(before_footer: &[u8]) -> Option<u64> {
        let trailer = before_footer
            .last_chunk::<TRAILER_LEN>()
            .filter(|trailer| trailer.ends_with(&MAGIC))?;
        Some(u64::from(words(trailer).next()?) * DIRECTORY_ENTRY_LEN as u64 + TRAILER_LEN as u64)
    }

    /// Checks the directory and trailer, which start at `offset`, and the footer.
    pub(crate) fn read(root: &[u8], offset: u64, footer: &[u8]) -> Result<Seal> {
        let (summed, trailer_end) = root.split_at(root.len() - 8);
        let checksum = root_sum(summed, footer);
        require(
            words(trailer_end).next() == Some(checksum) || IGNORE_SUMS,
            "the footer fails its checksum",
        )?;
        let (mut tables, mut end) = (Vec::new(), offset);
        for entry in summed.as_chunks::<DIRECTORY_ENTRY_LEN>().0.iter().rev() {
            let entry = u64::from_le_bytes(*entry);
            let start = end
                .checked_sub(entry & 0xffff_ffff)
                .ok_or_else(|| Error::damaged("a checksum table is too long"))?;
            tables.push((start..end, (entry >> 32) as u32));
            end = start;
        }
        tables.reverse();
        Ok(Seal { tables, start: end, checksum })
    }

    pub(crate) fn row_groups(&self) -> usize {
        self.tables.len()
    }

    pub(crate) fn table_range(&self, row_group: usize) -> Range<u64> {
        self.tables[row_group].0.clone()
    }

    pub(crate) fn read_table(
        &self,
        row_group: usize,
        bytes: &[u8],
        columns: usize,
    ) -> Result<Vec<ChunkSums>> {
        check(bytes, self.tables[row_group].1, "the checksum table")?;
        let all: Vec<u32> = words(bytes).collect();
        let mut rest = &all[..];
        let mut next_chunk = || {
            let &[column_index, offset_index, dictionary, pages] = rest.split_off(..4)? else {
                return None;
            };
            Some(ChunkSums {
                column_index,
                offset_index,
                dictionary,
                pages: rest.split_off(..pages as usize)?.to_vec(),
            })
        };
        let chunks: Option<Vec<_>> = (0..columns).map(|_| next_chunk()).collect();
        chunks
            .filter(|_| rest.is_empty())
            .ok_or_else(|| Error::damaged("the checksum table does not fit the schema"))
    }
}
