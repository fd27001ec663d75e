//! One file of a table, wherever it is.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use bytes::Bytes;

use crate::error::gone_since_listed;
use crate::temporary::TempStore;
use crate::{Counters, Error, Fetcher, FolderValues, LocalFile, REMOTE_TAIL, Result, Source};

const DOWNLOAD_PIECE: u64 = 4 << 20;
const PIECES_AT_ONCE: usize = 8;

/// One file of a table.
#[derive(Clone)]
pub struct Found {
    /// What messages call it.
    pub name: String,
    /// Its position among those that were found with it.
    pub number: usize,
    /// What the `key=value` folders above it say.
    pub folders: FolderValues,
    pub(crate) place: Place,
    opened: Arc<Mutex<Weak<Fetcher>>>,
}

#[derive(Clone)]
pub(crate) enum Place {
    Local {
        path: PathBuf,
        keep_open: bool,
        /// Whether it was found in a folder, rather than named.
        is_listed: bool,
    },
    Unnamed(Arc<File>),
    Remote {
        source: Arc<dyn Source>,
        /// With its secrets.
        url: String,
        listed: Option<Stamp>,
        /// The shortest Parquet footer so far of those listed with it, or 0.
        shortest_footer: Arc<AtomicU64>,
    },
}

/// What some paths stand for.
#[derive(Clone, Default)]
pub struct Listing {
    /// The files of the table, in order. There is at least one.
    pub files: Vec<Found>,
    /// The indexes of their folders.
    pub indexes: Vec<Found>,
    /// Of a single folder: its overviews. On a web server, they may turn out not to be there.
    pub overviews: Option<Found>,
    /// The names of the files that their folders should have, and lack.
    pub lost: Vec<String>,
    /// What else a user should know about the listing.
    pub warnings: Vec<String>,
    /// Of a single folder: the number of its newest commit record, or 0.
    pub commit: u64,
}

/// What changes whenever a file does.
#[derive(Debug, Clone, PartialEq)]
pub struct Stamp {
    /// The file's size.
    pub size: u64,
    /// An object's ETag, or a file's times. Empty if there is none.
    pub tag: String,
}

/// The time of the last change of status is the one that no program can set back.
fn local_stamp(path: &Path) -> io::Result<Stamp> {
    let metadata = path.metadata()?;
    let modified = metadata.modified()?.duration_since(std::time::UNIX_EPOCH).unwrap_or_default();
    #[cfg(unix)]
    let changed = {
        use std::os::unix::fs::MetadataExt;
        format!("{}.{}", metadata.ctime(), metadata.ctime_nsec())
    };
    #[cfg(not(unix))]
    let changed = "";
    Ok(Stamp { size: metadata.len(), tag: format!("{} {changed}", modified.as_nanos()) })
}

impl Found {
    pub(crate) fn new(name: String, place: Place) -> Found {
        Found { name, number: 0, folders: FolderValues::new(), place, opened: Arc::default() }
    }

    /// A file that someone else fetches.
    pub(crate) fn of_source(source: Arc<dyn Source>) -> Found {
        let (name, url) = (source.name().to_owned(), source.name().to_owned());
        Found::new(
            name,
            Place::Remote { source, url, listed: None, shortest_footer: Arc::default() },
        )
    }

    /// This file, with what `stream` gives in the place of its bytes.
    pub fn spooled(self, stream: impl io::Read, store: &TempStore) -> Result<Found> {
        let copy = store.copy_of(stream);
        let file = copy.map_err(|error| Error::from(error).in_file(&self.name))?;
        Ok(Found { place: Place::Unnamed(file.into()), opened: Arc::default(), ..self })
    }

    /// Its path, if it is on a disk and has one.
    pub fn path(&self) -> Option<&Path> {
        if let Place::Local { path, .. } = &self.place { Some(path) } else { None }
    }

    /// Whether it is on a server.
    pub fn is_remote(&self) -> bool {
        matches!(self.place, Place::Remote { .. })
    }

    /// As of the listing in a store, and as of now on a disk.
    pub fn stamp(&self) -> Option<Stamp> {
        match &self.place {
            Place::Local { path, .. } => local_stamp(path).ok(),
            Place::Remote { listed, .. } => listed.clone(),
            Place::Unnamed(_) => None,
        }
    }

    /// A guess at its footer that wastes little, for one of many files that may be of no use.
    pub fn frugal_tail(&self) -> u64 {
        match &self.place {
            Place::Remote { listed: Some(stamp), shortest_footer, .. } => {
                match shortest_footer.load(Relaxed) {
                    0 => (stamp.size >> 10).clamp(16 << 10, 256 << 10),
                    seen => seen + (seen / 16).min(16 << 10) + 64,
                }
            }
            _ => REMOTE_TAIL,
        }
    }

    /// Opens it, unless someone still holds it open.
    pub fn open(&self, remote_tail: u64) -> Result<Arc<Fetcher>> {
        let mut opened = self.opened.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(fetcher) = opened.upgrade() {
            return Ok(fetcher);
        }
        let source: Arc<dyn Source> = match &self.place {
            Place::Local { path, keep_open, is_listed } => {
                let explain = |error| if *is_listed { gone_since_listed(error) } else { error };
                let file = LocalFile::open(path, *keep_open).map_err(explain);
                Arc::new(file.map_err(|error| Error::from(error).in_file(path.display()))?)
            }
            Place::Unnamed(file) => Arc::new(LocalFile::from(file.try_clone()?).named(&self.name)),
            Place::Remote { source, .. } => source.clone(),
        };
        let fetcher = Arc::new(Fetcher::open(source, remote_tail)?);
        if let (Place::Remote { shortest_footer, .. }, Some([len @ .., b'P', b'A', b'R', b'1'])) =
            (&self.place, fetcher.tail().last_chunk::<8>())
        {
            let own = u64::from(u32::from_le_bytes(*len)).min(fetcher.size);
            let _ = shortest_footer
                .fetch_update(Relaxed, Relaxed, |seen| (seen == 0 || own < seen).then_some(own));
        }
        *opened = Arc::downgrade(&fetcher);
        Ok(fetcher)
    }

    /// A small file's bytes, in one request, and what that took. Of a larger file it gives the last `most`.
    pub fn read_all(&self, most: u64) -> Result<(Bytes, Arc<Counters>)> {
        let fetcher = self.open(self.stamp().map_or(REMOTE_TAIL, |own| own.size.clamp(1, most)))?;
        Ok((fetcher.tail_from(fetcher.size.saturating_sub(most))?, fetcher.opening.clone()))
    }

    /// Whether it has Parquet's mark at either end. A file that was cut short must fail, and not be passed over.
    pub(crate) fn is_parquet(&self) -> Result<bool> {
        const MARK: &[u8] = b"PAR1";
        let fetcher = self.open(self.frugal_tail())?;
        Ok(fetcher.tail().ends_with(MARK)
            || fetcher.size >= 4 && fetcher.get(0..4, &fetcher.opening)? == MARK)
    }

    /// The whole of it in a file with no name.
    pub fn download(&self, store: &TempStore) -> Result<Arc<File>> {
        if let Place::Unnamed(file) = &self.place {
            return Ok(file.clone());
        }
        let (fetcher, mut file) = (self.open(REMOTE_TAIL)?, store.file()?);
        let tail = fetcher.tail();
        let end = fetcher.size - tail.len() as u64;
        let piece = |start: u64| start..end.min(start + DOWNLOAD_PIECE);
        let pieces: Vec<_> = (0..end).step_by(DOWNLOAD_PIECE as usize).map(piece).collect();
        for pieces in pieces.chunks(PIECES_AT_ONCE) {
            fetcher
                .read(pieces, &fetcher.opening)?
                .iter()
                .try_for_each(|bytes| file.write_all(bytes))?;
        }
        file.write_all(&tail)?;
        Ok(file.into_file().into())
    }
}
