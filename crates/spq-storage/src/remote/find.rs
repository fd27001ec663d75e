//! The objects that a URL stands for, by the same rules as on a disk.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use object_store::ObjectMeta;
use object_store::path::Path;

use super::address::{Address, is_index};
use super::object::Object;
use crate::found::Place;
use crate::location::{GLOB, is_data_file, is_glob, nothing_at};
use crate::{Error, Found, Listing, REMOTE_TAIL, Result, Source, Stamp, display_name};

fn has_wildcard(text: &str) -> bool {
    text.contains(['*', '?'])
}

/// The folder that `url` starts from, and the object that it names, or else those that it names as a
/// folder or a glob.
pub(crate) fn find(url: &str) -> Result<(String, Listing)> {
    let (address, name) = (Address::parse(url)?, display_name(url));
    let may_be_object =
        !address.key.is_root() && !url.ends_with('/') && !has_wildcard(address.key.as_ref());
    let object = || one_object(&address, url, &name);
    // Whichever is likelier is asked for first, to save a round trip.
    match address.key.extension() {
        _ if address.bucket.is_none() => object()?.ok_or_else(|| nothing_at(&name)),
        _ if !may_be_object => listed(&address, &name),
        Some(_) => object()?.map_or_else(|| listed(&address, &name), Ok),
        None => listed(&address, &name).or_else(|error| object()?.ok_or(error)),
    }
}

fn one_object(address: &Address, url: &str, name: &str) -> Result<Option<(String, Listing)>> {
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
    let listing = Listing { files: vec![Found::new(name.to_owned(), place)], indexes: Vec::new() };
    Ok(is_there.then(|| (name.rsplit_once('/').unwrap_or_default().0.to_owned(), listing)))
}

fn listed(address: &Address, name: &str) -> Result<(String, Listing)> {
    let failed = |error: io::Error| Error::from(error).in_file(name);
    let (names, shortest_footer): (Vec<_>, _) =
        (address.key.parts().collect(), Arc::<AtomicU64>::default());
    // Brackets are taken literally if that finds anything.
    let mut depths = [has_wildcard, is_glob]
        .map(|is_pattern| names.iter().take_while(|name| !is_pattern(name.as_ref())).count())
        .to_vec();
    depths.dedup();
    for depth in depths {
        let folder: Path = names[..depth].iter().cloned().collect();
        let rest: Path = names[depth..].iter().cloned().collect();
        let pattern = glob::Pattern::new(rest.as_ref())
            .map_err(|error| Error::argument(error).in_file(name))?;
        let (indexes, mut listed): (_, Vec<_>) =
            address.list(&folder).map_err(failed)?.into_iter().partition(is_index);
        listed.retain(|object| matches(&pattern, &object.location, depth));
        let found = |ObjectMeta { location, size, e_tag, .. }| {
            let url = address.url_of(&location);
            let object =
                Object::new(url.clone(), Address { key: location, ..address.clone() }, Some(size));
            let tag = e_tag.as_deref().unwrap_or_default().trim_matches('"').to_owned();
            Found::new(
                url.clone(),
                Place::Remote {
                    source: Arc::new(object),
                    url,
                    listed: Some(Stamp { size, tag }),
                    shortest_footer: shortest_footer.clone(),
                },
            )
        };
        if !listed.is_empty() {
            let [files, indexes] =
                [listed, indexes].map(|objects| objects.into_iter().map(found).collect());
            return Ok((address.url_of(&folder), Listing { files, indexes }));
        }
    }
    Err(nothing_at(name))
}

/// Whether the pattern names the key, or a folder above it if it is a data file. The pattern starts
/// `depth` folders down.
fn matches(pattern: &glob::Pattern, key: &Path, depth: usize) -> bool {
    let names: Vec<_> = key.as_ref().split('/').skip(depth).collect();
    let names_first = |count: usize| pattern.matches_with(&names[..count].join("/"), GLOB);
    // On a disk a last `**` matches only folders.
    names_first(names.len()) && !pattern.as_str().ends_with("**")
        || key.filename().is_some_and(is_data_file) && (0..names.len()).any(names_first)
}
