//! Finds a reader's overviews, and opens their levels when they are first needed.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use bytes::Bytes;
use spq_jobs::concurrently;
use spq_ranges::{Counters, Fetched, Step, contain_panic};
use spq_storage::{Fetcher, Found, OVERVIEWS_NAME, Source};

use super::files::Files;
use crate::decode::file::OpenFile;
use crate::overview::manifest::{Block, TAIL_BYTES};
use crate::{Error, Result};

/// A level's footer and page index mostly fit in this many bytes.
const LEVEL_TAIL_BYTES: u64 = 16 << 10;

/// A level as a file of its own.
struct LevelSource {
    name: String,
    host: Arc<Fetcher>,
    /// What reading the manifest has fetched, which may hold the level.
    held: Fetched,
    bytes: Range<u64>,
    counters: Arc<Counters>,
}

impl Source for LevelSource {
    fn name(&self) -> &str {
        &self.name
    }

    fn read_tail(&self, len: u64) -> io::Result<(u64, Bytes)> {
        let size = self.bytes.end - self.bytes.start;
        Ok((
            size,
            self.read_ranges(std::slice::from_ref(&(size.saturating_sub(len)..size)))?.remove(0),
        ))
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        let in_host = |own: &Range<u64>| self.bytes.start + own.start..self.bytes.start + own.end;
        let ranges: Vec<_> = ranges.iter().map(in_host).collect();
        let fetched = self.host.fetch_more(self.held.clone(), &ranges, &self.counters);
        let fetched = fetched.map_err(|error| {
            io::Error::new(error.kind.unwrap_or(io::ErrorKind::Other), error.cause)
        })?;
        ranges
            .into_iter()
            .map(|range| fetched.get(range).map_err(|damage| io::Error::other(Error::from(damage))))
            .collect()
    }

    fn is_remote(&self) -> bool {
        self.host.is_remote()
    }
}

/// A block of overviews, and the file that it lies in.
pub(crate) struct OpenBlock {
    pub block: Block,
    host: Arc<Fetcher>,
    held: Fetched,
    levels: Vec<OnceLock<Arc<Files>>>,
    counters: Arc<Counters>,
}

impl OpenBlock {
    /// Reads the manifest of the block that ends at `end`. What that and the levels take is added to `counters`.
    pub(crate) fn read(
        host: Arc<Fetcher>,
        end: u64,
        counters: &Arc<Counters>,
    ) -> Result<OpenBlock> {
        let read = || -> Result<(Block, Fetched)> {
            let mut held = host.fetched_tail();
            loop {
                match Block::parse(&held, end)? {
                    Step::Needs(ranges) => held = host.fetch_more(held, &ranges, counters)?,
                    Step::Ready(block) => return Ok((block, held)),
                }
            }
        };
        let (block, held) = contain_panic(read).map_err(|error| error.in_file(host.name()))?;
        let levels = vec![OnceLock::new(); block.levels.len()];
        Ok(OpenBlock { block, host, held, levels, counters: counters.clone() })
    }

    /// The overviews inside a file, if it has some.
    pub(super) fn of_file(
        files: &Files,
        file: &OpenFile,
        counters: &Arc<Counters>,
    ) -> Result<Option<OpenBlock>> {
        let Some(end) = file.overviews_end() else { return Ok(None) };
        let open = OpenBlock::read(files.fetcher(file).clone(), end, counters)?;
        let block = open.block.bind_to_file(file).map_err(|error| error.in_file(file.name()))?;
        Ok(Some(OpenBlock { block, ..open }))
    }

    /// The overviews beside a folder's index. They have yet to be bound to its files.
    pub(crate) fn of_folder(found: &Found, counters: &Arc<Counters>) -> Result<OpenBlock> {
        let host = found.open(TAIL_BYTES)?;
        let size = host.size;
        OpenBlock::read(host, size, counters)
    }

    /// The folder's overviews with its files' positions, or `None` if they are stale.
    pub(crate) fn bind(self, files: &Files) -> Option<OpenBlock> {
        let prefix = self.host.name().strip_suffix(OVERVIEWS_NAME).unwrap_or_default();
        Some(OpenBlock { block: self.block.bind(&files.dataset, prefix)?, ..self })
    }

    /// What errors call the file that it lies in.
    pub(super) fn name(&self) -> &str {
        self.host.name()
    }

    pub(super) fn level(&self, level: usize) -> Result<Arc<Files>> {
        if let Some(files) = self.levels[level].get() {
            return Ok(files.clone());
        }
        let source = LevelSource {
            name: format!("{}, level {} of its overviews", self.host.name(), level + 1),
            host: self.host.clone(),
            held: self.held.clone(),
            bytes: self.block.levels[level].clone(),
            counters: self.counters.clone(),
        };
        let files = Files::single(Fetcher::open(Arc::new(source), LEVEL_TAIL_BYTES)?.into())?;
        Ok(self.levels[level].get_or_init(|| files.into()).clone())
    }
}

/// All of a reader's overviews.
#[derive(Default)]
pub(crate) struct Overviews {
    blocks: Mutex<Option<Arc<[OpenBlock]>>>,
    /// What reading them has taken.
    pub counters: Arc<Counters>,
}

impl Overviews {
    /// Overviews that are not stored with the table.
    pub(crate) fn given(block: OpenBlock) -> Overviews {
        Overviews { counters: block.counters.clone(), blocks: Some(Arc::from([block])).into() }
    }

    /// The folder's block, and the own blocks of the files that it does not stand for.
    pub(super) fn blocks(&self, files: &Files) -> Result<Arc<[OpenBlock]>> {
        let mut known = self.blocks.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(blocks) = &*known {
            return Ok(blocks.clone());
        }
        // A folder's overviews only save work, as its index does. If they cannot be used, exact rows are drawn.
        let of_folder = files
            .overviews
            .iter()
            .filter_map(|found| OpenBlock::of_folder(found, &self.counters).ok());
        let mut blocks = Vec::from_iter(of_folder.filter_map(|block| block.bind(files)));
        let mut others: Vec<_> = files.dataset.files.iter().map(Some).collect();
        blocks
            .iter()
            .flat_map(|own| &own.block.positions)
            .for_each(|&position| others[position] = None);
        let others =
            others.into_iter().flatten().filter(|file| file.overviews_end().is_some()).collect();
        for block in concurrently(others, files.is_remote(), |file| {
            OpenBlock::of_file(files, file, &self.counters)
        }) {
            blocks.extend(block?);
        }
        Ok(known.insert(blocks.into()).clone())
    }
}
