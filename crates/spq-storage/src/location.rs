//! What names mean, on a disk and in a store alike.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};

use crate::Error;

/// A folder's index. Engines skip it for its underscore, or for its lack of an extension.
pub const INDEX_NAME: &str = "_spq_index";

pub(crate) const GLOB: glob::MatchOptions = glob::MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

/// The path's text, if it is a URL.
pub fn as_url(path: &Path) -> Option<&str> {
    let text = path.to_str()?;
    let (scheme, _) = text.split_once("://")?;
    (scheme.len() > 1 && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric())).then_some(text)
}

/// A path or URL as messages may show it: a web address's query and password are secrets.
pub fn display_name(path: impl AsRef<Path>) -> String {
    let path = path.as_ref();
    match as_url(path).and_then(|url| url.split_once("://")) {
        Some((scheme, rest)) if scheme.to_ascii_lowercase().starts_with("http") => {
            let rest = rest.split(['?', '#']).next().unwrap_or_default();
            let host = rest.split('/').next().unwrap_or_default();
            format!("{scheme}://{}", &rest[host.rfind('@').map_or(0, |at| at + 1)..])
        }
        _ => path.display().to_string(),
    }
}

#[cfg(not(feature = "object-store"))]
pub(crate) fn needs_feature(url: &str) -> Error {
    Error::argument("URLs need the `object-store` feature").in_file(display_name(url))
}

/// `_SUCCESS`, `_temporary`, checksum files and the like. As in Spark, `_key=value` is not hidden.
pub(crate) fn is_hidden(name: &str) -> bool {
    name.starts_with('.') || name.starts_with('_') && !name.contains('=')
}

pub(crate) fn is_data_file(name: &str) -> bool {
    !is_hidden(name)
        && Path::new(name)
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("parquet"))
}

/// What we or Spark put in a dataset's folder, and so may delete when it is replaced.
pub(crate) fn is_replaceable(name: &str) -> bool {
    name.starts_with("part-") && is_data_file(name)
        || ["_SUCCESS", INDEX_NAME].contains(&name)
        || name.starts_with('.') && name.ends_with(".crc")
}

/// A file of a folder. `token` keeps it apart from those of other writers.
pub(crate) fn part_name(number: usize, token: Option<&str>) -> String {
    format!(
        "part-{number:05}{}.parquet",
        token.map(|token| format!("-{token}")).unwrap_or_default()
    )
}

pub(crate) fn new_token() -> String {
    format!("{:016x}", RandomState::new().hash_one(std::process::id()))
}

/// `name` in a folder, which may be a URL. With no name, a URL is then never taken for an object.
pub fn inside(folder: &Path, name: &str) -> PathBuf {
    as_url(folder).map_or_else(
        || folder.join(name),
        |url| format!("{}/{name}", url.trim_end_matches('/')).into(),
    )
}

pub(crate) fn is_glob(text: &str) -> bool {
    text.contains(['*', '?', '['])
}

pub(crate) fn not_a_folder() -> io::Error {
    io::Error::other("it is a file, and only a folder can be appended to")
}

pub(crate) fn nothing_at(name: impl std::fmt::Display) -> Error {
    Error::io(io::ErrorKind::NotFound, "no Parquet files are there").in_file(name)
}

#[test]
fn secrets_stay_out_of_names() {
    assert_eq!(display_name("https://me:pw@host/a@b.parquet?sig=1#x"), "https://host/a@b.parquet");
    assert_eq!(display_name("s3://maps/part-?.parquet"), "s3://maps/part-?.parquet");
}
