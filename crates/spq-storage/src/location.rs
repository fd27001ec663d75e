//! What a path names: a file, a folder, a glob or a URL.

use std::io;
use std::path::{Path, PathBuf};

use crate::{Error, Result};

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

#[cfg(not(feature = "object-store"))]
pub(crate) fn needs_feature(url: &str) -> Error {
    Error::argument("URLs need the `object-store` feature").in_file(url)
}

/// `_SUCCESS`, `_temporary`, checksum files and the like.
pub(crate) fn is_hidden(name: &str) -> bool {
    name.starts_with(['_', '.'])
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
        || name == "_SUCCESS"
        || name.starts_with('.') && name.ends_with(".crc")
}

pub(crate) fn is_glob(text: &str) -> bool {
    text.contains(['*', '?', '['])
}

pub(crate) fn nothing_at(name: impl std::fmt::Display) -> Error {
    Error::io(io::ErrorKind::NotFound, "no Parquet files are there").in_file(name)
}

fn name_of(path: &Path) -> std::borrow::Cow<'_, str> {
    path.file_name().unwrap_or_default().to_string_lossy()
}

fn walk(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in folder.read_dir()? {
        let (entry, path) = entry.map(|entry| (entry.file_type(), entry.path()))?;
        // Links to folders are not followed, since they can form a loop.
        if entry?.is_dir() && !is_hidden(&name_of(&path)) {
            walk(&path, files)?;
        } else if is_data_file(&name_of(&path)) {
            files.push(path);
        }
    }
    Ok(())
}

/// The local files that a folder or glob stands for. Anything else, a URL too, stands for itself.
pub fn find_files(path: impl AsRef<Path>) -> Result<Vec<PathBuf>> {
    let (path, mut files) = (path.as_ref(), Vec::new());
    let failed = |error: io::Error| Error::from(error).in_file(path.display());
    match path.to_str().filter(|text| is_glob(text) && !path.exists() && as_url(path).is_none()) {
        Some(pattern) => {
            let fixed = path
                .components()
                .take_while(|part| !is_glob(&part.as_os_str().to_string_lossy()))
                .filter(|part| *part != std::path::Component::CurDir)
                .count();
            for found in glob::glob_with(pattern, GLOB)
                .map_err(|error| Error::argument(error).in_file(pattern))?
            {
                let found = found.map_err(|error| failed(error.into()))?;
                let mut matched = found
                    .components()
                    .filter(|part| *part != std::path::Component::CurDir)
                    .skip(fixed);
                if !matched.any(|part| is_hidden(&part.as_os_str().to_string_lossy())) {
                    if found.is_dir() {
                        walk(&found, &mut files).map_err(failed)?
                    } else {
                        files.push(found)
                    }
                }
            }
        }
        None if path.is_dir() => walk(path, &mut files).map_err(failed)?,
        None => return Ok(vec![path.to_owned()]),
    }
    files.sort();
    files.dedup();
    if files.is_empty() { Err(nothing_at(path.display())) } else { Ok(files) }
}
