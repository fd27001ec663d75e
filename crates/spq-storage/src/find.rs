//! From paths and URLs to the files that they stand for.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::found::Place;
use crate::location::as_url;
use crate::{Error, Found, Listing, REMOTE_TAIL, Result, Source, concurrently, local, partitions};

/// Beyond this many, files are opened anew for each read, to stay under the limit on handles.
const MOST_HANDLES: usize = 32;

/// The folder that `path` starts from, and what is there.
fn find_one(path: &Path) -> Result<(PathBuf, Listing)> {
    match as_url(path) {
        #[cfg(feature = "object-store")]
        Some(url) => crate::remote::find(url).map(|(root, listing)| (root.into(), listing)),
        #[cfg(not(feature = "object-store"))]
        Some(url) => Err(crate::location::needs_feature(url)),
        None => {
            let (root, files, indexes) = local::find(path)?;
            let found = |path: PathBuf| {
                Found::new(path.display().to_string(), Place::Local { path, keep_open: false })
            };
            let [files, indexes] =
                [files, indexes].map(|paths| paths.into_iter().map(found).collect());
            Ok((root.to_owned(), Listing { files, indexes }))
        }
    }
}

/// The files that `paths` stand for.
pub fn find(paths: &[&Path]) -> Result<Listing> {
    let remote = paths.iter().any(|path| as_url(path).is_some());
    let (mut roots, mut all) = (Vec::new(), Listing::default());
    for found in concurrently(paths.to_vec(), remote, find_one) {
        let (root, listing) = found?;
        roots.push(root);
        all.files.extend(listing.files);
        all.indexes.extend(listing.indexes);
    }
    if all.files.is_empty() {
        return Err(Error::argument(if paths.is_empty() {
            "there are no files to open"
        } else {
            "a folder's index has no rows; name the folder"
        }));
    }
    let (shared_depth, are_few) =
        (partitions::shared_depth(&roots), all.files.len() <= MOST_HANDLES);
    for (number, file) in all.files.iter_mut().enumerate() {
        (file.number, file.folders) =
            (number, partitions::below(shared_depth, Path::new(&file.name)));
        if let Place::Local { keep_open, .. } = &mut file.place {
            *keep_open = are_few;
        }
    }
    Ok(all)
}

/// Files that someone else fetches. Only `key=value` names below `folder` count.
pub fn given(sources: Vec<Arc<dyn Source>>, folder: Option<&Path>) -> Result<Vec<Found>> {
    if sources.is_empty() {
        return Err(Error::argument("there are no files to open"));
    }
    let depth = folder.map_or(usize::MAX, |folder| partitions::shared_depth(&[folder.to_owned()]));
    let found = |(number, source): (usize, Arc<dyn Source>)| {
        let name = source.name().to_owned();
        let place = Place::Remote {
            source,
            url: name.clone(),
            listed: None,
            shortest_footer: Arc::default(),
        };
        let mut file = Found::new(name, place);
        (file.number, file.folders) = (number, partitions::below(depth, Path::new(&file.name)));
        file
    };
    Ok(sources.into_iter().enumerate().map(found).collect())
}

impl Found {
    /// On a server, the file of the same name with another extension, if there is one.
    pub fn beside(&self, extension: &str) -> Result<Option<Found>> {
        let Place::Remote { url, .. } = &self.place else { return Ok(None) };
        let is_web = url.to_ascii_lowercase().starts_with("http");
        let (path, query) = url.split_at(url.find('?').filter(|_| is_web).unwrap_or(url.len()));
        let Some((stem, _)) = path.rsplit_once('.').filter(|(_, own)| !own.contains('/')) else {
            return Ok(None);
        };
        let listing = find(&[Path::new(&format!("{stem}.{extension}{query}"))]);
        match listing.and_then(|listing| {
            listing.files[0].open(REMOTE_TAIL).map(|_| listing.files[0].clone())
        }) {
            // Who may not list a bucket is refused where there is nothing.
            Err(Error {
                kind: Some(io::ErrorKind::NotFound | io::ErrorKind::PermissionDenied),
                ..
            }) => Ok(None),
            found => found.map(Some),
        }
    }
}
