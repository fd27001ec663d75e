//! A folder on a disk.

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use tempfile::TempDir;

use super::names;
use super::store::{Directory, Entry, Store};
use crate::blocks::Blocks;
use crate::found::Place;
use crate::location::{is_data_file, is_hidden};
use crate::pattern::{Match, Pattern};
use crate::whole_file::{copy_permissions, sync_folder};
use crate::{Destination, Error, Found, Result, WholeFile, concurrently};

pub(crate) struct Disk {
    /// As the user gave it.
    path: PathBuf,
    /// Where the files are. It differs from `path` while the folder waits to replace a file.
    root: PathBuf,
    waiting: Option<TempDir>,
    /// Whether the folder was made for a change, and so goes again if it stays empty.
    is_new: bool,
}

fn unless_gone<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    use io::ErrorKind::{NotADirectory, NotFound};
    match result {
        Err(error) if matches!(error.kind(), NotFound | NotADirectory) => Ok(None),
        result => result.map(Some),
    }
}

/// Every folder on the way to these paths, parents first. The top one is `""`.
fn folders_of<'a>(paths: impl Iterator<Item = &'a String>) -> BTreeSet<&'a str> {
    let above =
        |path: &'a String| path.match_indices('/').map(|(slash, _)| &path[..slash]).chain([""]);
    paths.flat_map(above).collect()
}

/// Lets those into a folder who could read the file that it replaces, and nobody else.
#[cfg_attr(not(unix), allow(unused_variables))]
fn admit_as(file: &Path, folder: &Path) -> io::Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt;
        let mode = file.metadata()?.permissions().mode() & 0o777;
        let may_enter = (mode & 0o444) >> 2;
        fs::set_permissions(folder, fs::Permissions::from_mode(mode | may_enter | 0o700))?;
    }
    Ok(())
}

impl Disk {
    /// An empty path is the working folder.
    pub(crate) fn new(path: &Path) -> Disk {
        Disk { path: path.to_owned(), root: path.to_owned(), waiting: None, is_new: false }
    }

    pub(super) fn for_writing(path: &Path) -> Result<Disk> {
        let mut disk = Disk::new(path);
        disk.is_new = !path.exists();
        if path.is_file() {
            let prepare = || {
                let file = path.canonicalize()?;
                let beside = file.parent().unwrap_or(&file);
                tempfile::Builder::new().prefix(".spq-").tempdir_in(beside)
            };
            let waiting = disk.named(prepare())?;
            (disk.root, disk.waiting) = (waiting.path().join("new"), Some(waiting));
        }
        Ok(disk)
    }

    fn named<T>(&self, result: io::Result<T>) -> Result<T> {
        result.map_err(|error| Error::from(error).in_file(self.path.display()))
    }

    fn sync_folders(&self, folders: BTreeSet<&str>) {
        concurrently(folders.into_iter().collect(), true, |folder| {
            sync_folder(&self.root.join(folder))
        });
    }

    fn create_locked(&self, marker: &str) -> io::Result<File> {
        match fs::create_dir(&self.root) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            made => made.map(|()| sync_folder(&self.root.join("..")))?,
        }
        let file = WholeFile::create_new(&self.root.join(marker))?;
        let handle = file.handle()?;
        // A file system that has no locks never takes a marker for dead.
        let _ = handle.try_lock();
        file.commit().map(|()| handle)
    }
}

/// The state of one listing.
struct Walk<'a> {
    pattern: &'a Pattern,
    entries: Vec<Entry>,
    /// The real paths of the folders so far, so that links neither loop nor give a file twice.
    visited: HashSet<PathBuf>,
    /// Each link with its path below the top. They are followed last, so that a real path wins over a link to it.
    links: VecDeque<(PathBuf, String)>,
}

impl Walk<'_> {
    fn add(&mut self, place: PathBuf, path: String, is_linked: bool) {
        let modified = is_hidden(names::split(&path).1).then(|| place.metadata()?.modified());
        let file = Found::new(
            place.display().to_string(),
            Place::Local { path: place, keep_open: true, is_listed: true },
        );
        self.entries.push(Entry { path, file, modified: modified.and_then(Result::ok), is_linked });
    }

    /// `real` is the folder's path with no links in it, and `below` its path below the top, with a last slash.
    fn folder(&mut self, place: &Path, real: PathBuf, below: &str, linked: bool) -> io::Result<()> {
        let Some(listing) = unless_gone(real.read_dir())? else { return Ok(()) };
        if !self.visited.insert(real.clone()) {
            return Ok(());
        }
        for entry in listing {
            let entry = entry?;
            let (name, Some(kind)) = (entry.file_name(), unless_gone(entry.file_type())?) else {
                continue;
            };
            let (own, text) = (place.join(&name), name.to_string_lossy());
            let path = format!("{below}{text}");
            // Pipes, sockets and devices are left out, since opening one may never return.
            if kind.is_file() || kind.is_dir() && is_hidden(&text) {
                self.add(own, path, linked);
            } else if kind.is_dir() && self.pattern.enters(&path) {
                self.folder(&own, real.join(&name), &(path + "/"), linked)?;
            } else if kind.is_symlink() && (self.pattern.enters(&path) || is_hidden(&text)) {
                self.links.push_back((own, path));
            }
        }
        Ok(())
    }

    fn follow(&mut self, link: PathBuf, path: String, top: &Path) -> io::Result<()> {
        let name = names::split(&path).1;
        let real = match link.canonicalize() {
            Ok(real) => real,
            // A partition on a disk that is not mounted must not pass for an empty one.
            Err(error) if is_data_file(name) || name.contains('=') && !is_hidden(name) => {
                let cause = format!("the link {path} leads nowhere: {error}");
                return Err(io::Error::other(cause));
            }
            Err(_) => return Ok(()),
        };
        if real.is_dir() && !is_hidden(name) {
            return match top.starts_with(&real) {
                true => Ok(()),
                false => self.folder(&link, real, &(path + "/"), true),
            };
        }
        let inside = real.strip_prefix(top).ok().map(Path::to_string_lossy);
        let is_listed = inside.is_some_and(|inside| {
            let is_taken = match self.pattern.of(&inside) {
                Match::InFolder => is_data_file(names::split(&inside).1),
                matched => matched == Match::Named,
            };
            is_taken && !inside.split('/').any(is_hidden)
        });
        if (real.is_file() || real.is_dir()) && !is_listed {
            self.add(link, path, false);
        }
        Ok(())
    }
}

/// A part under its hidden name. It is synced when it is placed.
struct Staged {
    folder: String,
    blocks: Blocks,
}

impl Destination for Staged {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.blocks.write_all(bytes).map_err(|error| Error::from(error).in_file(&self.folder))
    }

    fn commit(&mut self) -> Result<()> {
        self.blocks.flush().map_err(|error| Error::from(error).in_file(&self.folder))
    }
}

impl Directory for Disk {
    fn name(&self, path: &str) -> String {
        if path.is_empty() { self.path.clone() } else { self.path.join(path) }.display().to_string()
    }

    fn list(&self, pattern: &Pattern) -> Result<Vec<Entry>> {
        let mut walk =
            Walk { pattern, entries: Vec::new(), visited: HashSet::new(), links: VecDeque::new() };
        let mut all = || {
            let Some(top) = unless_gone(Path::new(".").join(&self.root).canonicalize())? else {
                return Ok(());
            };
            walk.folder(&self.root, top.clone(), "", false)?;
            // Of two links to one folder, the same one must win every time.
            walk.links.make_contiguous().sort();
            while let Some((link, path)) = walk.links.pop_front() {
                walk.follow(link, path, &top)?;
            }
            Ok(())
        };
        self.named(all()).map(|()| walk.entries)
    }

    fn peek(&self, folder: &str) -> Vec<String> {
        let entries = self.root.join(folder).read_dir().into_iter().flatten().flatten();
        entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect()
    }

    fn has(&self, path: &str) -> Result<bool> {
        self.named(self.root.join(path).try_exists())
    }
}

impl Store for Disk {
    fn create_new(&self, path: &str, bytes: &[u8]) -> Result<()> {
        let mut file = self.named(WholeFile::create_new(&self.root.join(path)))?;
        self.named(file.write_all(bytes).and_then(|()| file.commit()))
    }

    fn delete(&self, paths: &[String]) -> Result<()> {
        // A record is input like any other, and must not lead out of the folder.
        let is_inside = |path: &&String| {
            Path::new(path).components().all(|part| matches!(part, std::path::Component::Normal(_)))
        };
        for path in paths.iter().filter(is_inside) {
            let place = self.root.join(path);
            let deleted = match names::is_temporary(path) && place.is_dir() {
                true => fs::remove_dir_all(place),
                false => fs::remove_file(place),
            };
            self.named(unless_gone(deleted))?;
        }
        let folders =
            folders_of(paths.iter().filter(|path| is_inside(path) && !names::is_bookkeeping(path)));
        // An empty partition would still tell its value.
        for folder in folders.iter().rev().filter(|folder| !folder.is_empty()) {
            let _ = fs::remove_dir(self.root.join(folder));
        }
        // The files must be gone from the disk before the marker that hides them is.
        self.sync_folders(folders);
        Ok(())
    }

    fn hold(&self, marker: &str) -> Result<Box<dyn Send + Sync>> {
        let held = match self.create_locked(marker) {
            // A failed change has just removed the empty folder that it made.
            Err(error) if error.kind() == io::ErrorKind::NotFound => self.create_locked(marker),
            held => held,
        };
        Ok(Box::new(self.named(held)?))
    }

    /// The system releases a process's locks however it ends, and not while it is only stopped.
    fn is_dead(&self, marker: &Entry, _: Instant) -> bool {
        let opened = File::open(self.root.join(&marker.path)).map_err(TryLockError::Error);
        opened.and_then(|file| file.try_lock_shared()).is_ok()
    }

    fn start_part(&self, name: &str, like: Option<&Found>) -> Result<Box<dyn Destination>> {
        let file = self.named(File::create_new(self.root.join(names::staged(name))))?;
        let replaced = self.waiting.is_some().then_some(&*self.path);
        if let Some(model) = like.and_then(Found::path).or(replaced) {
            copy_permissions(model, &file);
        }
        Ok(Box::new(Staged { folder: self.name(""), blocks: Blocks::new(file) }))
    }

    fn move_part(&self, from: &str, name: &str) -> Result<()> {
        self.named(fs::rename(self.root.join(from), self.root.join(names::staged(name))))
    }

    fn place(&self, names: &[String]) -> Result<()> {
        let staged = |path: &str| self.root.join(names::staged(path));
        let sync = |path: &String| File::options().write(true).open(staged(path))?.sync_all();
        // A sync mostly waits, and a file system commits several together.
        let synced = concurrently(names.iter().collect(), true, sync);
        self.named(synced.into_iter().collect::<io::Result<()>>())?;
        for path in names {
            let rename = || {
                fs::create_dir_all(self.root.join(names::split(path).0))?;
                fs::rename(staged(path), self.root.join(path))
            };
            // Another change may remove the partition's folder while it is still empty.
            self.named(rename().or_else(|_| rename()))?;
        }
        self.sync_folders(folders_of(names.iter()));
        Ok(())
    }

    fn discard(&self, names: &[String]) -> Result<()> {
        let staged = names.iter().map(|name| names::staged(name));
        self.delete(&staged.chain(names.iter().cloned()).collect::<Vec<_>>())
    }

    fn is_file(&self) -> Result<bool> {
        Ok(self.path.is_file())
    }

    fn replace_file(&self) -> Result<()> {
        let swap = || {
            let (file, old) = (self.path.canonicalize()?, self.root.with_file_name("old"));
            admit_as(&file, &self.root)?;
            fs::rename(&file, &old)?;
            fs::rename(&self.root, &file).inspect_err(|_| drop(fs::rename(&old, &file)))?;
            file.parent().into_iter().for_each(sync_folder);
            Ok(())
        };
        self.named(swap())
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        if self.is_new {
            let _ = fs::remove_dir(&self.root);
        }
    }
}
