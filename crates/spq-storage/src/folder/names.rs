//! The names of the files that we put in a folder.

use std::hash::{BuildHasher, RandomState};

/// A folder's index. Engines skip it for its underscore, or for its lack of an extension.
pub const INDEX_NAME: &str = "_spq_index";
/// A folder's overviews.
pub const OVERVIEWS_NAME: &str = "_spq_overviews";
const RECORD: &str = "_spq_commit-";
const MARKER: &str = "_spq_pending-";
const TOKEN_DIGITS: usize = 16;

pub(super) fn new_token() -> String {
    format!("{:016x}", RandomState::new().hash_one(std::process::id()))
}

fn as_token(text: &str) -> Option<&str> {
    (text.len() == TOKEN_DIGITS && text.bytes().all(|byte| byte.is_ascii_hexdigit()))
        .then_some(text)
}

/// The name of the commit record with this number.
pub fn record(number: u64) -> String {
    format!("{RECORD}{number:010}")
}

pub(super) fn record_number(name: &str) -> Option<u64> {
    let number = name.strip_prefix(RECORD)?.parse::<u64>().ok()?;
    (number < u64::MAX && record(number) == name).then_some(number)
}

pub(super) fn marker(token: &str) -> String {
    format!("{MARKER}{token}")
}

pub(super) fn marker_token(name: &str) -> Option<&str> {
    as_token(name.strip_prefix(MARKER)?)
}

pub(super) fn part(number: usize, token: &str) -> String {
    format!("part-{number:05}-{token}.parquet")
}

/// The name under which a part waits on a disk, where other tools do not see it. It waits in the top folder.
pub(super) fn staged(path: &str) -> String {
    format!(".{}.tmp", split(path).1)
}

/// The token of the change that wrote a part, whether the part is staged or in place.
pub fn part_token(path: &str) -> Option<&str> {
    let name = split(path).1;
    let part = name.strip_prefix('.').and_then(|name| name.strip_suffix(".tmp")).unwrap_or(name);
    as_token(part.strip_prefix("part-")?.strip_suffix(".parquet")?.split_once('-')?.1)
}

pub(super) fn part_number(path: &str) -> Option<usize> {
    split(path).1.strip_prefix("part-")?.split(['-', '.']).next()?.parse().ok()
}

/// Whether every name in a folder's path is `key=value`.
pub(super) fn is_partition(folder: &str) -> bool {
    folder.split_terminator('/').all(|name| name.contains('='))
}

/// Whether a file's name is that of an index, overviews, a commit record or a marker.
pub(crate) fn is_bookkeeping(name: &str) -> bool {
    [INDEX_NAME, OVERVIEWS_NAME].contains(&name)
        || record_number(name).is_some()
        || marker_token(name).is_some()
}

/// A temporary file, or the folder in which a Spark job's tasks write. Neither has a marker.
pub(super) fn is_temporary(name: &str) -> bool {
    name.starts_with(".spq-") || name.starts_with("_temporary-")
}

/// A path's folder, with its last slash, and its name.
pub(super) fn split(path: &str) -> (&str, &str) {
    path.split_at(path.rfind('/').map_or(0, |slash| slash + 1))
}
