//! Which folders a change may start from.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::Path;

use super::snapshot::Snapshot;
use super::store::Store;
use super::{Disk, names};
use crate::error::already_exists;
use crate::location::{is_data_file, partitioned_folders};
use crate::pattern::Pattern;
use crate::{Error, Result, as_url, display_name};

/// What a change does with the files that the folder has.
#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// There must be none.
    Create,
    /// They stay, but for those that the change [removes](super::Change::remove).
    Append,
    /// They go. The folder must hold nothing but parts and their markers, since another folder is likely a mistake.
    Replace,
    /// They go, whatever their names, as in Spark.
    Overwrite,
}

/// Which files a folder has. Names are never reused, so two equal versions mean that no rows came or went.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Version(pub u64);

impl Version {
    /// Of the folder as it is now. It fails as a change in this `mode` would, and writes nothing.
    pub fn of(folder: &Path, mode: Mode) -> Result<Version> {
        let store = open(folder, false)?;
        let now = snapshot(&*store)?;
        check_mode(&now, mode, store.is_file()?).map_err(|error| error.in_file(store.name("")))?;
        Ok(Version::of_snapshot(&now))
    }

    pub(super) fn of_snapshot(snapshot: &Snapshot) -> Version {
        let mut hasher = DefaultHasher::new();
        snapshot.files.iter().for_each(|file| file.path.hash(&mut hasher));
        Version(hasher.finish())
    }

    /// Fails if a folder that is to be replaced has changed since it had this version.
    pub fn check(self, now: Version, folder: impl std::fmt::Display) -> Result<()> {
        let cause =
            "the folder changed while its replacement was being written, so it is not replaced";
        if self == now { Ok(()) } else { Err(Error::changed(cause).in_file(folder)) }
    }
}

pub(crate) fn open(folder: &Path, writes: bool) -> Result<Box<dyn Store>> {
    Ok(match as_url(folder) {
        #[cfg(feature = "object-store")]
        Some(url) => Box::new(crate::remote::Prefix::writable(url)?),
        #[cfg(not(feature = "object-store"))]
        Some(url) => return Err(crate::location::needs_feature(url)),
        None if writes => Box::new(Disk::for_writing(folder)?),
        None => Box::new(Disk::new(folder)),
    })
}

pub(super) fn snapshot(store: &dyn Store) -> Result<Snapshot> {
    Snapshot::take(store, &Pattern::default(), false)
}

pub(super) fn check_mode(base: &Snapshot, mode: Mode, is_file: bool) -> Result<()> {
    let is_ours = |path: &str| {
        let first = path.split('/').next().unwrap_or_default();
        first.starts_with('.')
            || names::is_temporary(first)
            || names::is_bookkeeping(path)
            || path == "_SUCCESS"
            || path == first && path.starts_with("part-") && is_data_file(path)
            || names::is_partition(names::split(path).0) && names::part_token(path).is_some()
    };
    let foreign = base.files.iter().chain(&base.others).find(|entry| match mode {
        Mode::Append => false,
        Mode::Overwrite => entry.is_linked,
        Mode::Create | Mode::Replace => entry.is_linked || !is_ours(&entry.path),
    });
    let refuse = |cause: &str| Err(Error::io(io::ErrorKind::Other, cause));
    match (mode, foreign) {
        (Mode::Append, _) if is_file => {
            refuse("it is a file, and only a folder can be appended to")
        }
        (Mode::Create, _) if is_file || foreign.is_some() || !base.files.is_empty() => {
            Err(already_exists().into())
        }
        (_, Some(entry)) => refuse(&format!(
            "the folder holds {:?}, which is no part of a dataset, so it is not replaced",
            entry.path
        )),
        _ => Ok(()),
    }
}

/// Refuses a partition of a folder that has commit records. Changes that went by two sets of records would not
/// know of each other.
pub(super) fn refuse_partition(folder: &Path) -> Result<()> {
    let has_records =
        |top: &Path| Ok::<_, Error>(snapshot(&*open(top, false)?)?.ledger().number() > 0);
    match partitioned_folders(folder).into_iter().find(|top| has_records(top).unwrap_or(false)) {
        Some(top) => Err(Error::argument(format!(
            "it is a partition of {}, so write to that folder; --replace-where replaces a partition",
            display_name(top)
        ))
        .in_file(display_name(folder))),
        None => Ok(()),
    }
}
