//! A file that appears at its path whole, or not at all.
//!
//! On Linux it has no name until then, so even a kill leaves nothing. Elsewhere, and on file systems
//! such as NFS, it has a hidden name, which a program must remove if a signal ends it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, Once, OnceLock, PoisonError};

use tempfile::{NamedTempFile, TempPath};
use tracing::trace_span;

use crate::blocks::Blocks;
use crate::error::already_exists;

static BEFORE_NAMED: OnceLock<fn()> = OnceLock::new();

fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    static NAMES: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
    NAMES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Has `watch` called once, before the first temporary file that needs a name. It should see to it
/// that signals lead to [`abandon_unfinished`].
pub fn before_named_temporary(watch: fn()) {
    BEFORE_NAMED.get_or_init(|| watch);
}

/// Removes every unfinished file that has a name, and calls `exit` before another can be made.
pub fn abandon_unfinished(exit: impl FnOnce()) {
    let names = unfinished();
    names.iter().for_each(|name| drop(fs::remove_file(name)));
    exit();
}

/// Dropped before [`commit`](Self::commit), it leaves its path as it was.
pub struct WholeFile {
    blocks: Blocks,
    path: PathBuf,
    name: Option<Listed>,
    overwrites: bool,
}

/// A temporary name, known to [`abandon_unfinished`] for as long as it lives.
struct Listed {
    path: PathBuf,
    guard: Option<TempPath>,
}

impl Drop for Listed {
    fn drop(&mut self) {
        let mut names = unfinished();
        drop(self.guard.take());
        names.retain(|name| *name != self.path);
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

/// Has `make` create something under a new hidden name beside `path`.
fn hidden_beside<T>(
    path: &Path,
    make: impl FnMut(&Path) -> io::Result<T>,
) -> io::Result<(T, TempPath)> {
    tempfile::Builder::new()
        .prefix(".spq-")
        .make_in(folder_of(path), make)
        .map(NamedTempFile::into_parts)
}

/// Makes renames durable, where the platform lets a folder be synced.
pub(crate) fn sync_folder(folder: &Path) {
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
}

/// Gives `file` the owner and the permissions of the file at `model`, if there is one.
pub(crate) fn copy_permissions(model: &Path, file: &File) {
    let Ok(old) = model.metadata() else { return };
    // Only a privileged user may give a file away, and some file systems have no modes.
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        let _ = fchown(file, Some(old.uid()), Some(old.gid()))
            .or_else(|_| fchown(file, None, Some(old.gid())));
    }
    let _ = file.set_permissions(old.permissions());
}

impl WholeFile {
    /// Starts a file that will replace `path`, or what it links to, and keep its permissions.
    pub fn create(path: &Path) -> io::Result<WholeFile> {
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let whole = match nameless::create(folder_of(&path)) {
            Some(file) => {
                WholeFile { blocks: Blocks::new(file), path, name: None, overwrites: true }
            }
            None => WholeFile::named(path)?,
        };
        copy_permissions(&whole.path, &whole.blocks.file);
        Ok(whole)
    }

    /// Starts a file that replaces nothing. It fails with `AlreadyExists` if `path` is taken, now or on commit.
    pub fn create_new(path: &Path) -> io::Result<WholeFile> {
        match path.symlink_metadata() {
            Ok(_) => Err(already_exists()),
            Err(_) => Ok(WholeFile { overwrites: false, ..WholeFile::create(path)? }),
        }
    }

    /// Another handle, which outlives the commit.
    pub(crate) fn handle(&self) -> io::Result<File> {
        self.blocks.file.try_clone()
    }

    /// For a file that may be huge: its pages in the cache are used again and again, rather than push out others.
    pub fn sparing_cache(mut self) -> WholeFile {
        self.blocks.spares_cache = true;
        self
    }

    /// Gives a file that is still empty a temporary name, for a library that opens only paths.
    pub fn give_name(&mut self) -> io::Result<()> {
        if self.name.is_none() {
            *self =
                WholeFile { overwrites: self.overwrites, ..WholeFile::named(self.path.clone())? };
            copy_permissions(&self.path, &self.blocks.file);
        }
        Ok(())
    }

    /// Its temporary name, if it has one.
    pub fn temporary_path(&self) -> Option<&Path> {
        self.name.as_ref().map(|name| name.path.as_path())
    }

    /// Starts to send to the disk what has been written through that name, and returns the file's size.
    pub fn note_foreign_writes(&mut self) -> io::Result<u64> {
        let len = self.blocks.file.metadata()?.len();
        self.blocks.has_grown_to(len);
        Ok(len)
    }

    fn named(path: PathBuf) -> io::Result<WholeFile> {
        static WATCHING: Once = Once::new();
        if let Some(watch) = BEFORE_NAMED.get() {
            WATCHING.call_once(watch);
        }
        let mut names = unfinished();
        let (file, name) = hidden_beside(&path, |name| File::create_new(name))?;
        names.push(name.to_path_buf());
        Ok(WholeFile {
            blocks: Blocks::new(file),
            path,
            name: Some(Listed { path: name.to_path_buf(), guard: Some(name) }),
            overwrites: true,
        })
    }

    /// Syncs the file and renames it over its path.
    pub fn commit(self) -> io::Result<()> {
        WholeFile::commit_all(vec![self])
    }

    /// Syncs all the files, and only then renames them, in this order.
    pub fn commit_all(mut files: Vec<WholeFile>) -> io::Result<()> {
        files.iter_mut().try_for_each(|whole| whole.blocks.end())?;
        files.iter_mut().try_for_each(|whole| whole.blocks.sync())?;
        let _serial = trace_span!("disk").entered();
        for count in 0..files.len() {
            if let Err(error) = files[count].rename() {
                let new = files[..count].iter().filter(|whole| !whole.overwrites);
                new.for_each(|whole| drop(fs::remove_file(&whole.path)));
                return Err(error);
            }
        }
        let mut folders: Vec<_> = files.iter().map(|whole| folder_of(&whole.path)).collect();
        folders.dedup();
        folders.into_iter().for_each(sync_folder);
        Ok(())
    }

    fn rename(&mut self) -> io::Result<()> {
        let link = |name: &Path| nameless::link(&self.blocks.file, name);
        match self.name.as_mut().and_then(|listed| listed.guard.take()) {
            Some(name) if self.overwrites => Ok(name.persist(&self.path)?),
            Some(name) => match name.persist_noclobber(&self.path) {
                // A mounted bucket may have neither exclusive renames nor hard links.
                Err(refused) if !self.path.exists() => Ok(refused.path.persist(&self.path)?),
                renamed => Ok(renamed?),
            },
            None if self.overwrites => {
                Ok(hidden_beside(&self.path, link)?.1.persist(&self.path)?)
            }
            None => link(&self.path),
        }
    }
}

impl Write for WholeFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.blocks.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.blocks.flush()
    }
}

#[cfg(target_os = "linux")]
mod nameless {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    use super::{File, Path, PathBuf, io};

    fn handle(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }

    pub(super) fn create(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let file = rustix::fs::open(folder, flags, Mode::from_raw_mode(0o666)).ok()?.into();
        // Without /proc it could never be given a name.
        handle(&file).exists().then_some(file)
    }

    pub(super) fn link(file: &File, name: &Path) -> io::Result<()> {
        Ok(rustix::fs::linkat(CWD, handle(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod nameless {
    use super::{File, Path, io};

    pub(super) fn create(_folder: &Path) -> Option<File> {
        None
    }

    pub(super) fn link(_file: &File, _name: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

#[test]
fn a_named_temporary_goes_on_commit_on_drop_and_on_a_signal() {
    use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
    static WATCHES: AtomicU8 = AtomicU8::new(0);
    before_named_temporary(|| _ = WATCHES.fetch_add(1, Relaxed));

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out");
    let state = || (folder.path().read_dir().unwrap().count(), fs::read_to_string(&path).unwrap());
    let start = |text: &str| {
        let mut file = WholeFile::named(path.clone()).unwrap();
        file.write_all(text.as_bytes()).unwrap();
        file
    };
    start("first").commit().unwrap();
    drop(start("dropped"));
    assert_eq!(state(), (1, "first".to_owned()));
    let _interrupted = start("interrupted");
    assert_eq!(state().0, 2);
    abandon_unfinished(|| ());
    assert_eq!((state(), WATCHES.load(Relaxed)), ((1, "first".to_owned()), 1));
}
