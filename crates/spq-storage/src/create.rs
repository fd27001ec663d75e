//! From a path or URL to its destination.

use std::path::Path;

use crate::destination::AtomicFile;
use crate::{Destination, Result, as_url};

/// One file, which appears at `path` only on commit. Unless it may `overwrite`, it fails if there is a file by then.
pub fn create(path: &Path, overwrite: bool) -> Result<Box<dyn Destination>> {
    Ok(match as_url(path) {
        #[cfg(feature = "object-store")]
        Some(url) => Box::new(crate::remote::Upload::create(url, overwrite)?),
        #[cfg(not(feature = "object-store"))]
        Some(url) => return Err(crate::location::needs_feature(url)),
        None => Box::new(AtomicFile::create(path, overwrite)?),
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
