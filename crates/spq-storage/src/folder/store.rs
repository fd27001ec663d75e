//! What a folder needs of a disk or an object store.

use std::time::{Instant, SystemTime};

use crate::pattern::Pattern;
use crate::{Destination, Found, Result};

/// A file or an object in a listing. On a disk, a hidden folder is one entry.
#[derive(Clone)]
pub(crate) struct Entry {
    /// Its path below the folder, with slashes.
    pub path: String,
    pub file: Found,
    /// Known at least for hidden names.
    pub modified: Option<SystemTime>,
    /// Whether the way to it leads through a link to a folder.
    pub is_linked: bool,
}

/// One folder, as a reader needs it. Paths are relative to it, and may start with `../`.
pub(crate) trait Directory: Send + Sync {
    /// What messages call the file at `path`.
    fn name(&self, path: &str) -> String;

    /// At least the files that `pattern` matches and the hidden names beside them, in any order. A file that
    /// comes or goes meanwhile may be missed. A folder that does not exist is empty.
    fn list(&self, pattern: &Pattern) -> Result<Vec<Entry>>;

    /// Some of the names in another folder, or none if that cannot be listed.
    fn peek(&self, folder: &str) -> Vec<String>;

    fn has(&self, path: &str) -> Result<bool>;
}

/// A folder that can be changed.
pub(crate) trait Store: Directory {
    /// Creates a small file whole, or fails with `AlreadyExists`.
    fn create_new(&self, path: &str, bytes: &[u8]) -> Result<()>;

    /// A file that is gone already is no error.
    fn delete(&self, paths: &[String]) -> Result<()>;

    /// Creates a marker, which shows signs of life until the result is dropped.
    fn hold(&self, marker: &str) -> Result<Box<dyn Send + Sync>>;

    /// Whether the process behind a marker that was listed at the time `seen` has died. It may wait to find out.
    fn is_dead(&self, marker: &Entry, seen: Instant) -> bool;

    /// Starts a part, which has its name by the end of [`place`](Self::place). It gets the permissions of `like`.
    fn start_part(&self, name: &str, like: Option<&Found>) -> Result<Box<dyn Destination>>;

    /// As [`start_part`](Self::start_part), for a finished file that is moved.
    fn move_part(&self, from: &str, name: &str) -> Result<()>;

    /// Gives the finished parts their names, if they lack them.
    fn place(&self, names: &[String]) -> Result<()>;

    /// Deletes parts, placed or not.
    fn discard(&self, names: &[String]) -> Result<()> {
        self.delete(names)
    }

    /// Whether a file has the folder's own name.
    fn is_file(&self) -> Result<bool>;

    /// Lets the folder take the place of such a file.
    fn replace_file(&self) -> Result<()>;
}
