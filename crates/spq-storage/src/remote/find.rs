//! The objects that a URL stands for, by the same rules as on a disk.

use std::io;
use std::sync::Arc;

use super::address::Address;
use super::object::Object;
use super::prefix::Prefix;
use super::published::published;
use crate::found::Place;
use crate::location::nothing_at;
use crate::pattern::{Pattern, is_glob};
use crate::rooted::{Rooted, in_folder};
use crate::{Error, Found, Listing, REMOTE_TAIL, Result, Source, display_name};

fn has_wildcard(text: &str) -> bool {
    text.contains(['*', '?'])
}

/// The object that `url` names, or else those that it names as a folder or a glob.
pub(crate) fn find(url: &str) -> Result<Rooted> {
    let (address, name) = (Address::parse(url)?, display_name(url));
    let may_be_object =
        !address.key.is_root() && !url.ends_with('/') && !has_wildcard(address.key.as_ref());
    let object = || one_object(&address, url, &name);
    // Whichever is likelier is asked for first, to save a round trip.
    match address.key.extension() {
        _ if address.bucket.is_none() => on_the_web(&address, url, &name),
        _ if !may_be_object => listed(&address, &name),
        Some(_) => object()?.map_or_else(|| listed(&address, &name), Ok),
        None => listed(&address, &name).or_else(|error| object()?.ok_or(error)),
    }
}

/// A web address with no extension may be a published folder, or else a service that answers with a file.
fn on_the_web(address: &Address, url: &str, name: &str) -> Result<Rooted> {
    let object = || one_object(address, url, name)?.ok_or_else(|| nothing_at(name));
    let last =
        name.splitn(4, '/').nth(3).unwrap_or_default().rsplit('/').next().unwrap_or_default();
    if last.contains('.') {
        return object();
    }
    published(url).or_else(|error| {
        let found = object()?;
        let is_file =
            |tail: &[u8]| !tail.trim_ascii_end().to_ascii_lowercase().ends_with(b"</html>");
        if !last.is_empty()
            || found.listing.files[0].open(REMOTE_TAIL).is_ok_and(|file| is_file(&file.tail()))
        {
            return Ok(found);
        }
        let cause = format!(
            "{}; a folder on a web server is read through that file, which `spq index` writes",
            error.cause
        );
        Err(Error { cause, ..error })
    })
}

fn one_object(address: &Address, url: &str, name: &str) -> Result<Option<Rooted>> {
    let whole = Object::new(name.to_owned(), address.clone(), None);
    let is_there = address.bucket.is_none()
        || match whole.read_tail(REMOTE_TAIL) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => false,
            // An empty one marks a folder.
            tail => tail.map_err(|error| Error::from(error).in_file(name))?.0 > 0,
        };
    let place = Place::Remote {
        source: Arc::new(whole),
        url: url.to_owned(),
        listed: None,
        shortest_footer: Arc::default(),
    };
    Ok(is_there.then(|| Rooted {
        root: name.rsplit_once('/').unwrap_or_default().0.into(),
        listing: Listing { files: vec![Found::new(name.to_owned(), place)], ..Listing::default() },
    }))
}

fn listed(address: &Address, name: &str) -> Result<Rooted> {
    let names: Vec<_> = address.key.parts().map(|name| name.as_ref().to_owned()).collect();
    // Brackets are taken literally if that finds anything.
    let mut depths = [has_wildcard, is_glob]
        .map(|is_pattern| names.iter().take_while(|name| !is_pattern(name)).count())
        .to_vec();
    depths.dedup();
    for depth in depths {
        let folder = Address { key: address.key.parts().take(depth).collect(), ..address.clone() };
        let pattern = Pattern::new(&names[depth..]).map_err(|error| error.in_file(name))?;
        let found = in_folder(folder.url_of(&folder.key).into(), &Prefix(folder), &pattern)?;
        if !found.listing.files.is_empty() {
            return Ok(found);
        }
    }
    Err(nothing_at(name))
}
