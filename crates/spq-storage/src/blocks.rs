//! Writing a new file in whole blocks, which start on their way to the disk early.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;

use tracing::trace_span;

/// Linux caches a write in pages as large as its alignment allows, and small ones take twice the time.
const BLOCK: usize = 256 << 10;
const WRITE_BACK_BYTES: u64 = 2 << 20;
/// What stays in the cache at each end of a file that spares it. What lies further back is on the disk by then.
const CACHED_END_BYTES: u64 = 32 << 20;

pub(crate) struct Blocks {
    pub file: File,
    pub spares_cache: bool,
    /// It ends before the block does.
    waiting: Vec<u8>,
    /// What has been written, and has not been sent on its way to the disk.
    unsent: Range<u64>,
}

impl Blocks {
    pub(crate) fn new(file: File) -> Blocks {
        Blocks { file, spares_cache: false, waiting: Vec::new(), unsent: 0..0 }
    }

    /// Sends the rest on its way.
    pub(crate) fn end(&mut self) -> io::Result<()> {
        let _serial = trace_span!("disk").entered();
        self.put_waiting().map(|()| self.start_write_back())
    }

    /// Returns when all is on the disk.
    pub(crate) fn sync(&mut self) -> io::Result<()> {
        self.flush()?;
        trace_span!("disk").in_scope(|| self.file.sync_all())
    }

    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all(bytes)?;
        self.has_grown_to(self.unsent.end + bytes.len() as u64);
        Ok(())
    }

    pub(crate) fn has_grown_to(&mut self, len: u64) {
        self.unsent.end = len.max(self.unsent.end);
        if self.unsent.end - self.unsent.start >= WRITE_BACK_BYTES {
            self.start_write_back();
        }
    }

    fn put_waiting(&mut self) -> io::Result<()> {
        let mut waiting = std::mem::take(&mut self.waiting);
        self.put(&waiting)?;
        waiting.clear();
        self.waiting = waiting;
        Ok(())
    }

    /// So that the final sync has little left to wait for.
    fn start_write_back(&mut self) {
        let Range { start, end } = self.unsent;
        advise_not_needed(&self.file, start..end);
        if self.spares_cache {
            let behind = |at: u64| at.saturating_sub(CACHED_END_BYTES).max(CACHED_END_BYTES);
            advise_not_needed(&self.file, behind(start)..behind(end));
        }
        self.unsent.start = end;
    }
}

/// On Linux this starts writing the pages that are not on the disk yet, and drops the others from the cache.
fn advise_not_needed(_file: &File, _bytes: Range<u64>) {
    #[cfg(target_os = "linux")]
    if let len @ Some(_) = std::num::NonZero::new(_bytes.end - _bytes.start) {
        let _ = rustix::fs::fadvise(_file, _bytes.start, len, rustix::fs::Advice::DontNeed);
    }
}

impl Write for Blocks {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let _serial = trace_span!("disk").entered();
        let room = BLOCK - (self.unsent.end % BLOCK as u64) as usize - self.waiting.len();
        if self.waiting.is_empty() && bytes.len() >= room {
            let whole = &bytes[..room + (bytes.len() - room) / BLOCK * BLOCK];
            return self.put(whole).map(|()| whole.len());
        }
        let taken = bytes.len().min(room);
        self.waiting.extend_from_slice(&bytes[..taken]);
        if taken == room {
            self.put_waiting()?;
        }
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        trace_span!("disk").in_scope(|| self.put_waiting())
    }
}

#[test]
fn writes_end_with_a_block_unless_they_are_flushed() {
    let all: Vec<u8> = (0..26 * BLOCK + 10).map(|at| (at % 251) as u8).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    let written = || file.as_file().metadata().unwrap().len() as usize;
    let (mut blocks, mut given) = (Blocks::new(file.reopen().unwrap()), 0);
    for _ in 0..2 {
        let flushed = given;
        for len in [0, 1, BLOCK - 1, BLOCK, 7, 9 * BLOCK, BLOCK - 9, BLOCK + 7] {
            blocks.write_all(&all[given..given + len]).unwrap();
            given += len;
            assert_eq!(written(), flushed.max(given / BLOCK * BLOCK));
        }
        blocks.flush().unwrap();
    }
    assert!(std::fs::read(file.path()).unwrap() == all);
}
