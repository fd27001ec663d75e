//! URLs that a host program lists and reads for us, with its own credentials.

use std::collections::HashSet;
use std::io;
use std::path::Path;
use std::sync::Arc;

use crate::folder::{Directory, Entry};
use crate::location::{as_url, is_web, nothing_at};
use crate::pattern::{Pattern, is_glob};
use crate::rooted::{Rooted, in_folder_with};
use crate::{Error, Found, Listing, Result, Source, display_name};

/// A host's file system, such as DuckDB's.
pub trait FileSystem: Send + Sync {
    /// Whether a file is at `url`. It fails as `Unsupported` if the host has no client for such a URL.
    fn exists(&self, url: &str) -> io::Result<bool>;

    /// The URLs of all files below a folder, at any depth.
    fn list(&self, folder: &str) -> io::Result<Vec<String>>;

    /// A file's bytes. It must not fetch any yet.
    fn source(self: Arc<Self>, url: &str) -> Arc<dyn Source>;
}

struct Folder {
    system: Arc<dyn FileSystem>,
    /// With no last slash.
    url: String,
}

impl Folder {
    fn named<T>(&self, result: io::Result<T>) -> Result<T> {
        result.map_err(|error| Error::from(error).in_file(&self.url))
    }
}

/// A URL without its scheme and first slashes, which hosts spell in their own ways.
fn location(url: &str) -> &str {
    url.split_once("://").map_or(url, |(_, rest)| rest).trim_start_matches('/')
}

impl Directory for Folder {
    fn name(&self, path: &str) -> String {
        if path.is_empty() { self.url.clone() } else { format!("{}/{path}", self.url) }
    }

    fn list(&self, _: &Pattern) -> Result<Vec<Entry>> {
        let entry = |url: &String| {
            let path = location(url).strip_prefix(location(&self.url)).ok_or_else(|| {
                Error::argument(format!("its listing has {url}")).in_file(&self.url)
            })?;
            let path = path.trim_start_matches('/').to_owned();
            let file = Found::of_source(self.system.clone().source(&self.name(&path)));
            Ok(Entry { path, file, modified: None, is_linked: false })
        };
        let urls = self.named(self.system.list(&self.url))?;
        // Some hosts list folders too.
        let folders: HashSet<_> =
            urls.iter().filter_map(|url| Some(url.rsplit_once('/')?.0)).collect();
        let is_file = |url: &&String| !url.ends_with('/') && !folders.contains(url.as_str());
        urls.iter().filter(is_file).map(entry).collect()
    }

    fn peek(&self, folder: &str) -> Vec<String> {
        let above = self.url.rsplitn(folder.matches("../").count() + 1, '/').last();
        let url = format!("{}/{}", above.unwrap_or_default(), folder.trim_start_matches("../"));
        self.system.list(&url).unwrap_or_default()
    }

    fn has(&self, path: &str) -> Result<bool> {
        self.named(self.system.exists(&self.name(path)))
    }
}

/// What `path` stands for in `system`, or `None` if it is for us to open.
pub(crate) fn find(path: &Path, system: &Arc<dyn FileSystem>) -> Result<Option<Rooted>> {
    let (Some(url), name) = (as_url(path), display_name(path)) else { return Ok(None) };
    let (parent, last) = name.rsplit_once('/').unwrap_or_default();
    // Only we can read a folder on a web server, through its index.
    if is_web(url) && !(last.contains('.') && location(&name).contains('/')) {
        return Ok(None);
    }
    let named = |error| Error::from(error).in_file(&name);
    let exists = match system.exists(url) {
        Err(error) if error.kind() == io::ErrorKind::Unsupported => return Ok(None),
        exists => exists.map_err(named)?,
    };
    // Some hosts say that a folder exists too, and only fail to open it.
    let (source, mut failure) = (system.clone().source(url), nothing_at(&name));
    if exists && !url.ends_with('/') || is_web(url) {
        match source.read_tail(0) {
            Ok(_) => {
                let listing =
                    Listing { files: vec![Found::of_source(source)], ..Listing::default() };
                return Ok(Some(Rooted { root: parent.into(), listing }));
            }
            Err(error) if is_web(url) => return Err(named(error)),
            Err(error) => failure = named(error),
        }
    }
    let names: Vec<_> = url.trim_end_matches('/').split('/').map(str::to_owned).collect();
    let (fixed, glob) = names.split_at(names.iter().take_while(|name| !is_glob(name)).count());
    let pattern = Pattern::new(glob).map_err(|error| error.in_file(&name))?;
    let folder = |url: String| Folder { system: system.clone(), url };
    let found =
        in_folder_with(fixed.join("/").into(), &folder(fixed.join("/")), &pattern, &|above| {
            Ok(Box::new(folder(above.display().to_string())))
        })?;
    if found.listing.files.is_empty() { Err(failure) } else { Ok(Some(found)) }
}
