//! From paths and URLs to the files that they stand for.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::file_system::{self, FileSystem};
use crate::folder::{Disk, Entry, INDEX_NAME, Snapshot, is_bookkeeping};
use crate::found::Place;
use crate::location::{as_url, folder_names, nothing_at};
use crate::pattern::{Pattern, is_glob};
use crate::rooted::{Rooted, in_folder};
use crate::{
    Error, Found, Listing, REMOTE_TAIL, Result, Source, concurrently, display_name, partitions,
};

/// Beyond this many, files are opened anew for each read, to stay under the limit on handles.
const MOST_HANDLES: usize = 32;

fn on_disk(path: &Path) -> Result<Rooted> {
    let is_pattern = path.to_str().is_some_and(is_glob) && !path.exists() && as_url(path).is_none();
    if !is_pattern && !path.is_dir() {
        let place = Place::Local { path: path.to_owned(), keep_open: true, is_listed: false };
        let (file, mut listing) =
            (Found::new(path.display().to_string(), place), Listing::default());
        // A shell's `folder/*` names the folder's bookkeeping too.
        match path.file_name().unwrap_or_default().to_string_lossy().as_ref() {
            INDEX_NAME => listing.indexes.push(file),
            name if is_bookkeeping(name) => {}
            _ => listing.files.push(file),
        }
        return Ok(Rooted { root: path.parent().unwrap_or(path).to_owned(), listing });
    }
    // A folder that exists is meant literally, even with brackets in its name.
    let is_fixed = |folder: &&Path| folder.is_dir() || !is_glob(&folder.to_string_lossy());
    let root = path.ancestors().find(is_fixed).unwrap_or(Path::new(""));
    let glob = path.strip_prefix(root).unwrap_or(path).iter();
    let glob: Vec<_> = glob.map(|name| name.to_string_lossy().into_owned()).collect();
    let pattern = Pattern::new(&glob).map_err(|error| error.in_file(path.display()))?;
    let found = in_folder(root.to_owned(), &Disk::new(root), &pattern)?;
    match path.extension() {
        _ if !found.listing.files.is_empty() => Ok(found),
        Some(extension) if extension.eq_ignore_ascii_case("gdb") => {
            let cause = "this is a File Geodatabase, which is not a format that can be read";
            Err(Error::io(io::ErrorKind::Unsupported, cause).in_file(path.display()))
        }
        _ => Err(nothing_at(path.display())),
    }
}

fn find_one(path: &Path) -> Result<Rooted> {
    match as_url(path) {
        #[cfg(feature = "object-store")]
        Some(url) => crate::remote::find(url),
        #[cfg(not(feature = "object-store"))]
        Some(url) => Err(crate::location::needs_feature(url)),
        None => on_disk(path),
    }
}

/// The local files that a folder or glob stands for. Anything else, a URL too, stands for itself.
pub fn find_files(path: impl AsRef<Path>) -> Result<Vec<PathBuf>> {
    let files = on_disk(path.as_ref())?.listing.files;
    Ok(files.iter().filter_map(Found::path).map(Path::to_owned).collect())
}

/// The files that `paths` stand for.
pub fn find(paths: &[&Path]) -> Result<Listing> {
    find_inputs(paths, None)
}

/// A path by which two names of one file compare equal, and a file starts with its folder.
fn real(path: &Path) -> PathBuf {
    Path::new(".").join(path).canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// Leaves out the output of an earlier run, where the input `path` is a folder or a glob that sweeps it up.
fn leave_out(output: &Path, path: &Path, found: &mut Rooted, is_alone: bool) -> Result<()> {
    let (target, Listing { files, lost, warnings, .. }) = (real(output), &mut found.listing);
    if real(path) == target && !is_alone {
        // A shell's glob and a wish to merge into the output look the same, and need opposite answers.
        return Err(Error::argument(format!(
            "{} is both the output and one of several inputs, so running this twice would double its rows; \
             leave it out of the inputs, or write to another name",
            display_name(output)
        )));
    }
    let is_output = |file: &Found| real(Path::new(&file.name)).starts_with(&target);
    let is_asked_for = real(path) == target || real(&found.root).starts_with(&target);
    if !is_asked_for && files.iter().any(is_output) && !(is_alone && files.iter().all(is_output)) {
        files.retain(|file| !is_output(file));
        lost.retain(|name| !Path::new(name).starts_with(output));
        warnings
            .push(format!("{} is the output, so it is not read as an input", display_name(output)));
    }
    Ok(())
}

/// As [`find`], for a job that writes to `output`.
pub fn find_inputs(paths: &[&Path], output: Option<&Path>) -> Result<Listing> {
    find_each(paths, output, find_one)
}

/// As [`find`], but `system` lists and reads the URLs that it handles.
pub fn find_with(paths: &[&Path], system: &Arc<dyn FileSystem>) -> Result<Listing> {
    find_each(paths, None, |path| {
        file_system::find(path, system)?.map_or_else(|| find_one(path), Ok)
    })
}

fn find_each(
    paths: &[&Path],
    output: Option<&Path>,
    find_one: impl Fn(&Path) -> Result<Rooted> + Send + Sync,
) -> Result<Listing> {
    let remote = paths.iter().any(|path| as_url(path).is_some());
    let output = output.filter(|output| as_url(output).is_some() || output.exists());
    let (mut roots, mut all) = (Vec::new(), Listing::default());
    for (path, found) in paths.iter().zip(concurrently(paths.to_vec(), remote, find_one)) {
        let mut found = found?;
        if let Some(output) = output {
            leave_out(output, path, &mut found, paths.len() == 1)?;
        }
        roots.push(found.root);
        all.commit = found.listing.commit;
        all.overviews = found.listing.overviews.filter(|_| paths.len() == 1);
        all.files.extend(found.listing.files);
        all.indexes.extend(found.listing.indexes);
        all.lost.extend(found.listing.lost);
        all.warnings.extend(found.listing.warnings);
    }
    if all.files.is_empty() {
        return Err(Error::argument(if paths.is_empty() || output.is_some() {
            "there are no files to open"
        } else {
            "a folder's index has no rows; name the folder"
        }));
    }
    Ok(all.numbered(partitions::shared_depth(&roots)))
}

impl Listing {
    /// Gives the files their numbers, and the values of the `key=value` folders below `depth`.
    pub(crate) fn numbered(mut self, depth: usize) -> Listing {
        let are_few = self.files.len() <= MOST_HANDLES;
        for (number, file) in self.files.iter_mut().enumerate() {
            (file.number, file.folders) = (number, partitions::below(depth, Path::new(&file.name)));
            if let Place::Local { keep_open, .. } = &mut file.place {
                *keep_open = are_few;
            }
        }
        self
    }
}

/// Files that someone else fetches. With a `folder`, they may be all that a listing of it shows, and the ones that
/// [`find`] would take are taken.
pub fn given(sources: Vec<Arc<dyn Source>>, folder: Option<&Path>) -> Result<Listing> {
    let files: Vec<_> = sources.into_iter().map(Found::of_source).collect();
    let listing = match folder {
        None => Listing { files, ..Listing::default() }.numbered(usize::MAX),
        Some(folder) => {
            let depth = folder_names(folder).len();
            let entry = |file: Found| Entry {
                path: folder_names(Path::new(&file.name))
                    .get(depth..)
                    .unwrap_or_default()
                    .join("/"),
                file,
                modified: None,
                is_linked: false,
            };
            let (entries, name) = (files.into_iter().map(entry).collect(), |path: &str| {
                display_name(folder.join(path))
            });
            Snapshot::of(entries, &Pattern::default(), false, name)?.listing(name).numbered(depth)
        }
    };
    if listing.files.is_empty() {
        Err(Error::argument("there are no files to open"))
    } else {
        Ok(listing)
    }
}

/// The URL of a file with another extension, if it has one. A web address keeps its query.
fn with_extension(url: &str, extension: &str) -> Option<String> {
    let renamed = |path: &str| {
        let (stem, _) = path.rsplit_once('.').filter(|(_, own)| !own.contains('/'))?;
        Some(format!("{stem}.{extension}"))
    };
    #[cfg(feature = "object-store")]
    if crate::location::is_web(url) {
        let mut url = url::Url::parse(url).ok()?;
        url.set_path(&renamed(url.path())?);
        return Some(url.into());
    }
    renamed(url)
}

impl Found {
    /// On a server, the file of the same name with another extension, if there is one.
    pub fn beside(&self, extension: &str) -> Result<Option<Found>> {
        let Place::Remote { url, .. } = &self.place else { return Ok(None) };
        let Some(sibling) = with_extension(url, extension) else { return Ok(None) };
        let listing = find(&[Path::new(&sibling)]);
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
