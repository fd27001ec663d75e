//! The files on a disk that a folder or a glob stands for.

use std::io;
use std::path::{Path, PathBuf};

use crate::location::{GLOB, INDEX_NAME, as_url, is_data_file, is_glob, is_hidden, nothing_at};
use crate::{Error, Result};

fn name_of(path: &Path) -> std::borrow::Cow<'_, str> {
    path.file_name().unwrap_or_default().to_string_lossy()
}

fn walk(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in folder.read_dir()? {
        let (entry, path) = entry.map(|entry| (entry.file_type(), entry.path()))?;
        // Links to folders are not followed, since they can form a loop.
        if entry?.is_dir() && !is_hidden(&name_of(&path)) {
            walk(&path, files)?;
        } else if is_data_file(&name_of(&path)) || name_of(&path) == INDEX_NAME {
            files.push(path);
        }
    }
    Ok(())
}

/// The folder in which a glob starts. One that exists is meant literally, even with brackets in its name.
fn fixed_part(pattern: &Path) -> &Path {
    let is_fixed = |folder: &&Path| folder.is_dir() || !is_glob(&folder.to_string_lossy());
    pattern.ancestors().find(is_fixed).unwrap_or(Path::new(""))
}

fn expand(pattern: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    let fixed = fixed_part(pattern);
    let escaped = PathBuf::from(glob::Pattern::escape(&fixed.to_string_lossy()));
    let pattern = escaped.join(pattern.strip_prefix(fixed).unwrap_or(pattern));
    let names = |path: &Path| -> Vec<String> {
        let parts = path.components().filter(|part| *part != std::path::Component::CurDir);
        parts.map(|part| part.as_os_str().to_string_lossy().into_owned()).collect()
    };
    for found in glob::glob_with(&pattern.to_string_lossy(), GLOB).map_err(Error::argument)? {
        let found = found.map_err(io::Error::from)?;
        match names(&found).iter().skip(names(fixed).len()).any(|name| is_hidden(name)) {
            true => {}
            false if found.is_dir() => walk(&found, files)?,
            false => files.push(found),
        }
    }
    Ok(())
}

/// The folder that `path` starts from, and the files that it stands for in the order of their names, and
/// the indexes of their folders.
pub(crate) fn find(path: &Path) -> Result<(&Path, Vec<PathBuf>, Vec<PathBuf>)> {
    let mut files = Vec::new();
    let is_pattern = path.to_str().is_some_and(is_glob) && !path.exists() && as_url(path).is_none();
    let (root, listed) = if is_pattern {
        (fixed_part(path), expand(path, &mut files))
    } else if path.is_dir() {
        (path, walk(path, &mut files).map_err(Error::from))
    } else {
        // A shell's `folder/*` names the index too.
        let (indexes, files) =
            [path.to_owned()].into_iter().partition(|file| name_of(file) == INDEX_NAME);
        return Ok((path.parent().unwrap_or(path), files, indexes));
    };
    listed.map_err(|error| error.in_file(path.display()))?;
    files.extend(Some(root.join(INDEX_NAME)).filter(|index| is_pattern && index.is_file()));
    files.sort();
    files.dedup();
    let (indexes, files): (_, Vec<_>) =
        files.into_iter().partition(|file| name_of(file) == INDEX_NAME);
    if files.is_empty()
        && path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gdb"))
    {
        let cause = "this is a File Geodatabase, which is not a format that can be read";
        return Err(Error::io(io::ErrorKind::Unsupported, cause).in_file(path.display()));
    }
    if files.is_empty() { Err(nothing_at(path.display())) } else { Ok((root, files, indexes)) }
}

/// The local files that a folder or glob stands for. Anything else, a URL too, stands for itself.
pub fn find_files(path: impl AsRef<Path>) -> Result<Vec<PathBuf>> {
    Ok(find(path.as_ref())?.1)
}
