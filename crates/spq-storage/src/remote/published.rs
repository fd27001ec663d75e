//! A folder on a web server, which cannot list. The folder's index names its files.

use std::io;
use std::sync::Arc;

use url::Url;

use super::address::Address;
use super::object::Object;
use crate::folder::{MOST_RECORD_BYTES, Published, part_token};
use crate::found::Place;
use crate::rooted::Rooted;
use crate::{
    Error, Found, INDEX_NAME, Listing, OVERVIEWS_NAME, Result, Stamp, display_name, record_name,
};

/// The file at `path` below the folder. It gets the folder's query, which may be a signature.
fn file_in(folder: &Url, path: &str, listed: Option<Stamp>) -> Result<Found> {
    let name = format!("{}/{path}", display_name(folder.as_str()).trim_end_matches('/'));
    // An index is input like any other, and must not lead out of its folder.
    if path.split('/').any(|name| matches!(name, "" | "." | "..")) {
        return Err(Error::damaged("the folder's index names a file outside it").in_file(name));
    }
    let mut url = folder.clone();
    if let Ok(mut names) = url.path_segments_mut() {
        names.pop_if_empty().extend(path.split('/'));
    }
    let size = listed.as_ref().map(|stamp| stamp.size);
    let source = Arc::new(Object::new(name.clone(), Address::parse(url.as_str())?, size));
    Ok(Found::new(
        name,
        Place::Remote { source, url: url.into(), listed, shortest_footer: Arc::default() },
    ))
}

fn read(file: &Found) -> Result<Published> {
    Published::parse(&file.read_all(MOST_RECORD_BYTES)?.0)
        .map_err(|error| error.in_file(&file.name))
}

/// Whether the server has no such file. Static hosts say so with 404, with 403, or with a page of their own.
fn is_absent(error: &Error) -> bool {
    error.is_damage
        || error.is(io::ErrorKind::NotFound)
        || error.is(io::ErrorKind::PermissionDenied)
}

/// The files of the folder at `url`.
pub(super) fn published(url: &str) -> Result<Rooted> {
    let folder =
        Url::parse(url).map_err(|error| Error::argument(error).in_file(display_name(url)))?;
    let index = file_in(&folder, INDEX_NAME, None)?;
    let Published { mut commit, mut files } = read(&index)?;
    // A writer that is killed after its commit leaves an index that is behind the records.
    loop {
        commit = commit.saturating_add(1);
        match read(&file_in(&folder, &record_name(commit), None)?) {
            Ok(record) => files = record.files,
            Err(error) if is_absent(&error) => break,
            Err(error) => return Err(error),
        }
    }
    files.sort_by(|a, b| a.name.split('/').cmp(b.name.split('/')));
    let mut listing = Listing {
        indexes: vec![index],
        overviews: Some(file_in(&folder, OVERVIEWS_NAME, None)?),
        ..Listing::default()
    };
    for file in files {
        // Only a name with a change's token is never used again, so only then is the index sure to be true of it.
        let stamp =
            file.size.zip(file.tags.into_iter().next()).map(|(size, tag)| Stamp { size, tag });
        let stamp = stamp.filter(|_| part_token(&file.name).is_some());
        listing.files.push(file_in(&folder, &file.name, stamp)?);
    }
    Ok(Rooted { root: display_name(url).into(), listing })
}
