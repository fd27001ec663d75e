//! The new files of a change, which several writers may make at once.

use std::sync::{Arc, Mutex, PoisonError};

use super::names;
use super::snapshot::Snapshot;
use super::store::Store;
use crate::{Destination, Found, Result};

pub(super) struct Parts {
    store: Arc<dyn Store>,
    token: String,
    first_number: usize,
    /// The file whose permissions they get.
    like: Option<Found>,
    /// Their paths below the folder, those that are still being written too.
    paths: Mutex<Vec<String>>,
}

impl Parts {
    /// If the folder's files are `kept`, the new ones get later numbers, and so are read after them.
    pub(super) fn new(store: Arc<dyn Store>, token: &str, base: &Snapshot, kept: bool) -> Parts {
        let numbers = base.files.iter().filter_map(|file| names::part_number(&file.path));
        let next =
            numbers.map(|number| number.saturating_add(1)).fold(base.files.len(), usize::max);
        Parts {
            store,
            token: token.to_owned(),
            first_number: if kept { next } else { 0 },
            like: base.files.first().map(|entry| entry.file.clone()),
            paths: Mutex::default(),
        }
    }

    /// The path of a new part in `folder`, which is empty or ends with a slash.
    pub(super) fn next_path(&self, folder: &str) -> String {
        let mut paths = self.paths.lock().unwrap_or_else(PoisonError::into_inner);
        let name = names::part(self.first_number.saturating_add(paths.len()), &self.token);
        paths.push(format!("{folder}{name}"));
        format!("{folder}{name}")
    }

    pub(super) fn paths(&self) -> Vec<String> {
        self.paths.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

/// Writes parts into one folder. Its `commit` only ends the last of them.
pub(super) struct PartWriter {
    parts: Arc<Parts>,
    folder: String,
    pub current: Option<Box<dyn Destination>>,
}

impl PartWriter {
    pub(super) fn new(parts: &Arc<Parts>, folder: &str) -> PartWriter {
        PartWriter { parts: parts.clone(), folder: folder.to_owned(), current: None }
    }
}

impl Destination for PartWriter {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let Parts { store, like, .. } = &*self.parts;
        let part = match self.current.take() {
            Some(part) => part,
            None => store.start_part(&self.parts.next_path(&self.folder), like.as_ref())?,
        };
        self.current.insert(part).write(bytes)
    }

    fn end_file(&mut self) -> Result<()> {
        self.current.take().map_or(Ok(()), |mut part| part.commit())
    }

    fn commit(&mut self) -> Result<()> {
        self.end_file()
    }
}
