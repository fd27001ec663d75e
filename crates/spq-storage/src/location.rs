//! What names mean, on a disk and in a store alike.

use std::io;
use std::path::{Path, PathBuf};

use crate::Error;

/// The path's text, if it is a URL.
pub fn as_url(path: &Path) -> Option<&str> {
    let text = path.to_str()?;
    let (scheme, _) = text.split_once("://")?;
    (scheme.len() > 1 && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric())).then_some(text)
}

/// Whether a URL is a web address. Any other is a bucket and a key, in which `?` and `#` are ordinary characters.
pub(crate) fn is_web(url: &str) -> bool {
    url.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("http"))
}

/// A path or URL as messages may show it: a web address's query and password are secrets.
pub fn display_name(path: impl AsRef<Path>) -> String {
    let path = path.as_ref();
    match as_url(path).filter(|url| is_web(url)) {
        Some(url) => without_secrets(url).unwrap_or_else(|| "the web address".to_owned()),
        None => path.display().to_string(),
    }
}

#[cfg(feature = "object-store")]
fn without_secrets(address: &str) -> Option<String> {
    use url::Position::{AfterPath, BeforeHost};
    let url = url::Url::parse(address).ok()?;
    Some(format!("{}://{}", url.scheme(), &url[BeforeHost..AfterPath]))
}

#[cfg(not(feature = "object-store"))]
fn without_secrets(_: &str) -> Option<String> {
    None
}

#[cfg(not(feature = "object-store"))]
pub(crate) fn needs_feature(url: &str) -> Error {
    Error::argument("URLs need the `object-store` feature").in_file(display_name(url))
}

/// `_SUCCESS`, `_temporary`, checksum files and the like. As in Spark, `_key=value` is not hidden.
pub(crate) fn is_hidden(name: &str) -> bool {
    name.starts_with('.') || name.starts_with('_') && !name.contains('=')
}

/// Whether a name says that its file is Parquet. Some writers add the compression, as in `a.parquet.gzip`.
pub(crate) fn is_data_file(name: &str) -> bool {
    const EXTENSIONS: [&str; 5] = ["parquet", "geoparquet", "parq", "pq", "pqt"];
    const COMPRESSIONS: [&str; 8] = ["snappy", "gzip", "gz", "zstd", "zst", "lz4", "brotli", "br"];
    let is_one_of =
        |list: &[&str], text: &str| list.iter().any(|own| own.eq_ignore_ascii_case(text));
    let stem = name.rsplit_once('.').filter(|(_, last)| is_one_of(&COMPRESSIONS, last));
    let extension = stem.map_or(name, |(stem, _)| stem).rsplit_once('.');
    !is_hidden(name) && extension.is_some_and(|(_, extension)| is_one_of(&EXTENSIONS, extension))
}

/// The names that lead to a path or URL from the top.
pub(crate) fn folder_names(path: &Path) -> Vec<String> {
    let whole = match as_url(path) {
        Some(_) => path.to_owned(),
        None => std::path::absolute(Path::new(".").join(path)).unwrap_or_else(|_| path.to_owned()),
    };
    whole.iter().map(|name| name.to_string_lossy().into_owned()).collect()
}

/// The folders of which `folder` may be a partition, from the innermost out: those above its last `key=value` names.
pub(crate) fn partitioned_folders(folder: &Path) -> Vec<PathBuf> {
    let is_partition =
        |path: &&Path| path.file_name().is_some_and(|name| name.to_string_lossy().contains('='));
    folder
        .ancestors()
        .take_while(is_partition)
        .filter_map(Path::parent)
        .map(Path::to_owned)
        .collect()
}

/// `name` in a folder, which may be a URL. With no name, a URL is then never taken for an object.
pub fn inside(folder: &Path, name: &str) -> PathBuf {
    as_url(folder).map_or_else(
        || folder.join(name),
        |url| format!("{}/{name}", url.trim_end_matches('/')).into(),
    )
}

/// The error for a folder or a glob that has no files of a table.
pub fn nothing_at(name: impl std::fmt::Display) -> Error {
    Error::io(io::ErrorKind::NotFound, "no Parquet files are there").in_file(name)
}

#[cfg(feature = "object-store")]
#[test]
fn secrets_stay_out_of_names() {
    assert_eq!(display_name("https://me:pw@host/a@b.parquet?sig=1#x"), "https://host/a@b.parquet");
    assert_eq!(display_name("https://me:pw@no host/?sig=1"), "the web address");
    assert_eq!(display_name("s3://maps/part-?.parquet"), "s3://maps/part-?.parquet");
}
