//! A folder of files that appears whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::destination::Destination;
use crate::location::is_replaceable;
use crate::whole_file::sync_folder;
use crate::{Error, Result};

/// Files go to a hidden folder beside the target, which is renamed at the end.
pub(super) struct Folder {
    path: PathBuf,
    staging: TempDir,
    file: Option<File>,
    files: usize,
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
    pub(super) fn create(path: &Path) -> Result<Folder> {
        let create = || {
            check_replaceable(path)?;
            let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
            let parent = path.parent().unwrap_or(&path);
            parent.metadata()?;
            let staging = tempfile::Builder::new().prefix(".spq-").tempdir_in(parent)?;
            // A folder inside the private temporary one has the usual permissions.
            fs::create_dir(staging.path().join("new"))?;
            Ok(Folder { path, staging, file: None, files: 0 })
        };
        create().map_err(|error: io::Error| Error::from(error).in_file(path.display()))
    }

    fn named(&self, result: io::Result<()>) -> Result<()> {
        result.map_err(|error| Error::from(error).in_file(self.path.display()))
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
        let name = format!("new/part-{:05}.parquet", self.files);
        let file =
            self.file.take().map_or_else(|| File::create_new(self.staging.path().join(name)), Ok);
        let written = file.and_then(|file| self.file.insert(file).write_all(bytes));
        self.named(written)
    }

    fn end_file(&mut self) -> Result<()> {
        self.files += 1;
        let synced = self.file.take().map_or(Ok(()), |file| file.sync_all());
        self.named(synced)
    }

    fn commit(&mut self) -> Result<()> {
        let swapped = self.swap();
        self.named(swapped)
    }
}
