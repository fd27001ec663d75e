//! From a path or URL to its destination.

use std::path::Path;

use crate::destination::AtomicFile;
use crate::folder::Folder;
use crate::{Destination, Error, Result, Shape, as_url};

/// What it is given appears at `path` only on commit.
pub fn create(path: &Path, shape: Shape, overwrite: bool) -> Result<Box<dyn Destination>> {
    Ok(match (as_url(path), shape) {
        #[cfg(feature = "object-store")]
        (Some(url), _) => Box::new(crate::remote::Upload::create(url, shape, overwrite)?),
        #[cfg(not(feature = "object-store"))]
        (Some(url), _) => return Err(crate::location::needs_feature(url)),
        (_, Shape::Addition { first }) => Box::new(Folder::create(path, Some(first))?),
        _ if !overwrite && path.exists() => return Err(Error::already_exists(path.display())),
        (_, Shape::Folder) => Box::new(Folder::create(path, None)?),
        (_, Shape::File) => Box::new(AtomicFile::create(path)?),
    })
}

/// Whether there is a file or a folder at a path, or an object at a URL that can be written to.
pub fn exists(path: &Path) -> Result<bool> {
    match as_url(path) {
        #[cfg(feature = "object-store")]
        Some(url) => crate::remote::exists(url),
        #[cfg(not(feature = "object-store"))]
        Some(url) => Err(crate::location::needs_feature(url)),
        None => Ok(path.is_file() || path.is_dir()),
    }
}

/// Removes a file or an object, if there is one.
pub fn remove(path: &Path) -> Result<()> {
    match as_url(path) {
        #[cfg(feature = "object-store")]
        Some(url) => crate::remote::remove(url),
        _ if path.is_file() => Ok(std::fs::remove_file(path)?),
        _ => Ok(()),
    }
}

/// Moves a file within its file system, or an object within its bucket.
pub fn rename(from: &Path, to: &Path) -> Result<()> {
    match as_url(from).zip(as_url(to)) {
        #[cfg(feature = "object-store")]
        Some((from, to)) => crate::remote::rename(from, to),
        _ => std::fs::rename(from, to).map_err(|error| Error::from(error).in_file(from.display())),
    }
}
