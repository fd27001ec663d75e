//! From paths and URLs to the files that they stand for.

use std::path::Path;

use crate::location::{as_url, find_files};
use crate::{LocalFile, Result, Source, concurrently};

/// Beyond this many, files are opened anew for each read, to stay under the limit on handles.
const MOST_HANDLES: usize = 32;

/// The files that `paths` stand for, in order.
pub fn sources(paths: &[&Path]) -> Result<Vec<Box<dyn Source>>> {
    let mut found = Vec::new();
    for path in paths {
        found.extend(find_files(path)?);
    }
    let keep_open = found.len() <= MOST_HANDLES;
    let remote = found.iter().any(|path| as_url(path).is_some());
    let sources = concurrently(found, remote, |path| match as_url(&path) {
        #[cfg(feature = "object-store")]
        Some(url) => crate::remote::sources(url),
        #[cfg(not(feature = "object-store"))]
        Some(url) => Err(crate::location::needs_feature(url)),
        None => Ok(vec![Box::new(LocalFile::open(&path, keep_open)?) as Box<dyn Source>]),
    });
    Ok(sources.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}
