//! A folder of files that appears whole or not at all, or more files for one.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::destination::Destination;
use crate::blocks::Blocks;
use crate::location::{is_replaceable, new_token, not_a_folder, part_name};
use crate::whole_file::sync_folder;
use crate::{Error, Result};

/// Files go to a hidden folder beside the target, which is renamed at the end. Those for a
/// folder that exists wait inside it.
pub(super) struct Folder {
    path: PathBuf,
    staging: TempDir,
    file: Option<Blocks>,
    files: usize,
    /// For files that join others: the first one's number, and what sets their names apart.
    addition: Option<(usize, String)>,
}

/// Replacing a folder deletes what is in it, so that must be a dataset and nothing else.
fn check_replaceable(path: &Path) -> io::Result<()> {
    if !path.is_dir() {
        return Ok(());
    }
    for entry in path.read_dir()? {
        let entry = entry?;
        if !entry.file_type()?.is_file() || !is_replaceable(&entry.file_name().to_string_lossy()) {
            return Err(io::Error::other(format!(
                "the folder holds {:?}, which is no part of a dataset, so it is not replaced",
                entry.file_name()
            )));
        }
    }
    Ok(())
}

impl Folder {
    pub(super) fn create(path: &Path, first_added: Option<usize>) -> Result<Folder> {
        let create = || {
            match first_added {
                None => check_replaceable(path)?,
                Some(_) if path.is_file() => {
                    return Err(not_a_folder());
                }
                Some(_) => {}
            }
            let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
            let parent =
                path.parent().filter(|_| first_added.is_none() || !path.is_dir()).unwrap_or(&path);
            parent.metadata()?;
            let staging = tempfile::Builder::new().prefix(".spq-").tempdir_in(parent)?;
            // A folder inside the private temporary one has the usual permissions.
            fs::create_dir(staging.path().join("new"))?;
            Ok(Folder {
                path,
                staging,
                file: None,
                files: 0,
                addition: first_added.map(|first| (first, new_token())),
            })
        };
        create().map_err(|error: io::Error| Error::from(error).in_file(path.display()))
    }

    fn named(&self, result: io::Result<()>) -> Result<()> {
        result.map_err(|error| Error::from(error).in_file(self.path.display()))
    }

    fn name(&self, file: usize) -> String {
        match &self.addition {
            Some((first, token)) => part_name(first + file, Some(token)),
            None => part_name(file, None),
        }
    }

    fn add(&self) -> io::Result<()> {
        fs::create_dir_all(&self.path)?;
        let names: Vec<_> = (0..self.files).map(|file| self.name(file)).collect();
        let new = self.staging.path().join("new");
        let moved =
            names.iter().try_for_each(|name| fs::rename(new.join(name), self.path.join(name)));
        if moved.is_err() {
            names.iter().for_each(|name| drop(fs::remove_file(self.path.join(name))));
        }
        self.path.ancestors().take(2).for_each(sync_folder);
        moved
    }

    fn swap(&mut self) -> io::Result<()> {
        let (new, old) = (self.staging.path().join("new"), self.staging.path().join("old"));
        check_replaceable(&self.path)?;
        sync_folder(&new);
        let replaces = self.path.exists();
        if replaces {
            fs::rename(&self.path, &old)?;
        }
        if let Err(error) = fs::rename(&new, &self.path) {
            // If even the way back fails, the old data must not be cleaned up with the new.
            self.staging.disable_cleanup(replaces && fs::rename(&old, &self.path).is_err());
            return Err(error);
        }
        self.path.parent().into_iter().for_each(sync_folder);
        Ok(())
    }
}

impl Destination for Folder {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let name = Path::new("new").join(self.name(self.files));
        let create = || File::create_new(self.staging.path().join(name)).map(Blocks::new);
        let file = self.file.take().map_or_else(create, Ok);
        let written = file.and_then(|file| self.file.insert(file).write_all(bytes));
        self.named(written)
    }

    fn end_file(&mut self) -> Result<()> {
        self.files += 1;
        let synced = self.file.take().map_or(Ok(()), |mut file| file.sync());
        self.named(synced)
    }

    fn commit(&mut self) -> Result<()> {
        let placed = if self.addition.is_some() { self.add() } else { self.swap() };
        self.named(placed)
    }
}
