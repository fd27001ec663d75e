//! From paths and URLs to the files that they stand for.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::location::as_url;
use crate::partitions::{self, FolderValues};
use crate::{LocalFile, Result, Source, concurrently, local};

/// Beyond this many, files are opened anew for each read, to stay under the limit on handles.
const MOST_HANDLES: usize = 32;

/// One file of a table.
#[derive(Clone)]
pub struct Found {
    /// What messages call it.
    pub name: String,
    /// What the `key=value` folders above it say.
    pub folders: FolderValues,
    place: Place,
}

#[derive(Clone)]
enum Place {
    Local {
        path: PathBuf,
        keep_open: bool,
    },
    #[cfg_attr(not(feature = "object-store"), expect(dead_code))]
    Remote(Arc<dyn Source>),
}

impl Found {
    fn new(name: String, place: Place) -> Found {
        Found { name, folders: FolderValues::new(), place }
    }

    /// Its path, unless it is in a store.
    pub fn path(&self) -> Option<&Path> {
        match &self.place {
            Place::Local { path, .. } => Some(path),
            Place::Remote(_) => None,
        }
    }

    /// Its bytes.
    pub fn open(&self) -> Result<Arc<dyn Source>> {
        Ok(match &self.place {
            Place::Local { path, keep_open } => Arc::new(LocalFile::open(path, *keep_open)?),
            Place::Remote(source) => source.clone(),
        })
    }
}

/// The folder that `path` starts from, and its files.
fn find_one(path: &Path) -> Result<(PathBuf, Vec<Found>)> {
    match as_url(path) {
        #[cfg(feature = "object-store")]
        Some(url) => {
            let (root, objects) = crate::remote::find(url)?;
            let found = |object: Arc<dyn Source>| {
                Found::new(object.name().to_owned(), Place::Remote(object))
            };
            Ok((root.into(), objects.into_iter().map(found).collect()))
        }
        #[cfg(not(feature = "object-store"))]
        Some(url) => Err(crate::location::needs_feature(url)),
        None => {
            let (root, paths) = local::find(path)?;
            let found = |path: PathBuf| {
                Found::new(path.display().to_string(), Place::Local { path, keep_open: false })
            };
            Ok((root.to_owned(), paths.into_iter().map(found).collect()))
        }
    }
}

/// The files that `paths` stand for, in order.
pub fn find(paths: &[&Path]) -> Result<Vec<Found>> {
    let remote = paths.iter().any(|path| as_url(path).is_some());
    let each: Result<Vec<_>> = concurrently(paths.to_vec(), remote, find_one).into_iter().collect();
    let (roots, files): (Vec<_>, Vec<_>) = each?.into_iter().unzip();
    let mut files = files.concat();
    let (shared_depth, are_few) = (partitions::shared_depth(&roots), files.len() <= MOST_HANDLES);
    for file in &mut files {
        file.folders = partitions::below(shared_depth, Path::new(&file.name));
        if let Place::Local { keep_open, .. } = &mut file.place {
            *keep_open = are_few;
        }
    }
    Ok(files)
}
