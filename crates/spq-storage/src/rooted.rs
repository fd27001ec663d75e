//! The listing of one path, which disks and stores make in the same way.

use std::path::{Path, PathBuf};

use crate::folder::{Directory, Snapshot, open, refuse_enclosing_table};
use crate::location::{folder_names, partitioned_folders};
use crate::pattern::Pattern;
use crate::{Listing, Result};

/// What one path stands for, and the folder that it starts from.
pub(crate) struct Rooted {
    pub root: PathBuf,
    pub listing: Listing,
}

/// Opens a folder by its path or URL.
pub(crate) type Open<'a> = &'a dyn Fn(&Path) -> Result<Box<dyn Directory>>;

/// What `pattern` matches in the folder `root`, which `store` has.
pub(crate) fn in_folder(root: PathBuf, store: &dyn Directory, pattern: &Pattern) -> Result<Rooted> {
    in_folder_with(root, store, pattern, &|above| Ok(open(above, false)?))
}

/// As [`in_folder`], where `open` gives the folders above.
pub(crate) fn in_folder_with(
    root: PathBuf,
    store: &dyn Directory,
    pattern: &Pattern,
    open: Open,
) -> Result<Rooted> {
    let snapshot = Snapshot::take(store, pattern, true)?;
    refuse_enclosing_table(store, &folder_names(&root), &snapshot.files)?;
    let from_above = snapshot.has_strangers().then(|| as_partition(&root, pattern, open));
    let listing = from_above.transpose()?.flatten();
    Ok(Rooted {
        root,
        listing: listing.unwrap_or_else(|| snapshot.listing(|path| store.name(path))),
    })
}

/// A partition's files as the commit records of the whole dataset have them, if it is one and they can be read.
fn as_partition(root: &Path, pattern: &Pattern, open: Open) -> Result<Option<Listing>> {
    let mut pattern = pattern.clone();
    for (top, below) in partitioned_folders(root).iter().zip(root.ancestors()) {
        pattern = pattern.in_parent(&below.file_name().unwrap_or_default().to_string_lossy())?;
        let store = open(top)?;
        match Snapshot::take(&*store, &pattern, true) {
            Ok(snapshot) if snapshot.has_strangers() => {}
            Err(error) if error.is(std::io::ErrorKind::PermissionDenied) => break,
            snapshot => return Ok(Some(snapshot?.listing(|path| store.name(path)))),
        }
    }
    Ok(None)
}
