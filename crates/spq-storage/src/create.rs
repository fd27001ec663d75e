//! From a path or URL to its destination.

use std::path::Path;

use crate::destination::AtomicFile;
use crate::folder::Folder;
use crate::{Destination, Error, Result, as_url};

/// A file or a folder of files, which replaces what is at `path` only on commit.
pub fn create(path: &Path, as_folder: bool, overwrite: bool) -> Result<Box<dyn Destination>> {
    Ok(match as_url(path) {
        #[cfg(feature = "object-store")]
        Some(url) => Box::new(crate::remote::Upload::create(url, as_folder, overwrite)?),
        #[cfg(not(feature = "object-store"))]
        Some(url) => return Err(crate::location::needs_feature(url)),
        None if !overwrite && path.exists() => return Err(Error::already_exists(path.display())),
        None if as_folder => Box::new(Folder::create(path)?),
        None => Box::new(AtomicFile::create(path)?),
    })
}
