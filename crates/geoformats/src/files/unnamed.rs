//! Temporary copies of inputs. Past a hundred they share a file, to stay under the limit on open ones.

use std::fs::File;
use std::io::{self, Seek};
use std::ops::Range;
use std::sync::{Arc, LazyLock, Mutex, PoisonError, Weak};

use spq_storage::Temporary;

/// Windows has no such limit, and there a read would move the position that a write goes by.
const MOST_ALONE: usize = if cfg!(windows) { usize::MAX } else { 100 };

/// Each copy that has its own file holds a clone.
static ALONE: LazyLock<Arc<()>> = LazyLock::new(Arc::default);
/// With the process that made it, since a forked one must not append to it too.
static SHARED: Mutex<(Weak<File>, u32)> = Mutex::new((Weak::new(), 0));

#[derive(Clone)]
pub(crate) struct Unnamed {
    pub file: Arc<File>,
    pub bytes: Range<u64>,
    alone: Option<Arc<()>>,
}

impl Unnamed {
    /// `file` has been written to its end.
    pub(super) fn new(file: Arc<File>) -> io::Result<Unnamed> {
        if Arc::strong_count(&ALONE) <= MOST_ALONE {
            return Ok(Unnamed {
                bytes: 0..file.metadata()?.len(),
                file,
                alone: Some(ALONE.clone()),
            });
        }
        let mut last = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        let shared = last.0.upgrade().filter(|_| last.1 == std::process::id());
        let shared =
            shared.map_or_else(|| Temporary::new().map(|new| new.into_file().into()), Ok)?;
        *last = (Arc::downgrade(&shared), std::process::id());
        let start = (&*shared).seek(io::SeekFrom::End(0))?;
        (&*file).rewind()?;
        let len = io::copy(&mut &*file, &mut &*shared).map_err(Temporary::blame)?;
        Ok(Unnamed { file: shared, bytes: start..start + len, alone: None })
    }

    pub(super) fn is_alone(&self) -> bool {
        self.alone.is_some()
    }
}
