//! The listing of one path, which disks and stores make in the same way.

use std::path::PathBuf;

use crate::folder::{Snapshot, Store, refuse_enclosing_table};
use crate::location::folder_names;
use crate::pattern::Pattern;
use crate::{Listing, Result};

/// What one path stands for, and the folder that it starts from.
pub(crate) struct Rooted {
    pub root: PathBuf,
    pub listing: Listing,
}

/// What `pattern` matches in the folder `root`, which `store` has.
pub(crate) fn in_folder(root: PathBuf, store: &dyn Store, pattern: &Pattern) -> Result<Rooted> {
    let snapshot = Snapshot::take(store, pattern, true)?;
    refuse_enclosing_table(store, &folder_names(&root), &snapshot.files)?;
    Ok(Rooted { root, listing: snapshot.listing(|path| store.name(path)) })
}
