//! Temporary copies of inputs. Past a hundred they share a file, to stay under the limit on open ones.

use std::fs::File;
use std::io::{self, Seek};
use std::ops::Range;
use std::sync::{Arc, LazyLock, Mutex, PoisonError, Weak};

use spq_storage::TempStore;

/// Windows has no such limit, and there a read would move the position that a write goes by.
const MOST_ALONE: usize = if cfg!(windows) { usize::MAX } else { 100 };

/// Each copy that has its own file holds a clone.
static ALONE: LazyLock<Arc<()>> = LazyLock::new(Arc::default);
/// The shared file, with its store and the process that made it, since a forked one must not append to it too.
static SHARED: Mutex<Option<(Weak<File>, TempStore, u32)>> = Mutex::new(None);

#[derive(Clone)]
pub(crate) struct Unnamed {
    pub file: Arc<File>,
    pub bytes: Range<u64>,
    pub store: TempStore,
    alone: Option<Arc<()>>,
}

impl Unnamed {
    /// `file` has been written to its end.
    pub(super) fn new(file: Arc<File>, store: &TempStore) -> io::Result<Unnamed> {
        if Arc::strong_count(&ALONE) <= MOST_ALONE {
            return Ok(Unnamed {
                bytes: 0..file.metadata()?.len(),
                file,
                store: store.clone(),
                alone: Some(ALONE.clone()),
            });
        }
        let mut last = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        let process = std::process::id();
        let usable = last.as_ref().filter(|(_, known, owner)| known == store && *owner == process);
        let shared = match usable.and_then(|(shared, ..)| shared.upgrade()) {
            Some(shared) => shared,
            None => store.file()?.into_file().into(),
        };
        *last = Some((Arc::downgrade(&shared), store.clone(), process));
        let start = (&*shared).seek(io::SeekFrom::End(0))?;
        (&*file).rewind()?;
        let len = io::copy(&mut &*file, &mut &*shared).map_err(|error| store.blame(error))?;
        Ok(Unnamed { file: shared, bytes: start..start + len, store: store.clone(), alone: None })
    }

    pub(super) fn is_alone(&self) -> bool {
        self.alone.is_some()
    }
}
