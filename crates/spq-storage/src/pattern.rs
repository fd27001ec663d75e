//! Which files below a folder a glob stands for, on a disk and in a store alike.

use crate::{Error, Result};

const OPTIONS: glob::MatchOptions = glob::MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

pub(crate) fn is_glob(text: &str) -> bool {
    text.contains(['*', '?', '['])
}

/// How a pattern stands for a file.
#[derive(PartialEq)]
pub(crate) enum Match {
    No,
    /// It names a folder above the file, so the file counts only if it is Parquet.
    InFolder,
    /// It names the file itself, in whatever format.
    Named,
}

/// A glob below a folder. The default stands for the whole folder.
#[derive(Clone, Default)]
pub(crate) struct Pattern {
    /// The glob's first name, its first two names, and so on. The last is the whole glob.
    prefixes: Vec<glob::Pattern>,
}

impl Pattern {
    pub(crate) fn new(names: &[String]) -> Result<Pattern> {
        let prefix = |count: usize| glob::Pattern::new(&names[..count].join("/"));
        let prefixes = (1..=names.len()).map(prefix).collect::<Result<_, _>>();
        Ok(Pattern { prefixes: prefixes.map_err(Error::argument)? })
    }

    /// The pattern that stands for the same files from the folder above. `name` is this folder's.
    pub(crate) fn in_parent(&self, name: &str) -> Result<Pattern> {
        let glob = self.prefixes.last().into_iter().flat_map(|glob| glob.as_str().split('/'));
        let names: Vec<_> =
            [glob::Pattern::escape(name)].into_iter().chain(glob.map(str::to_owned)).collect();
        Pattern::new(&names)
    }

    /// `path` is below the folder, with slashes.
    pub(crate) fn of(&self, path: &str) -> Match {
        let Some(glob) = self.prefixes.last() else { return Match::InFolder };
        let mut folders = path.match_indices('/').map(|(slash, _)| &path[..slash]);
        // A last `**` matches only folders, the one that it starts from too.
        if glob.matches_with(path, OPTIONS) {
            if glob.as_str().ends_with("**") { Match::InFolder } else { Match::Named }
        } else if folders.any(|folder| glob.matches_with(folder, OPTIONS)) {
            Match::InFolder
        } else {
            Match::No
        }
    }

    /// Whether anything in this folder can match.
    pub(crate) fn enters(&self, folder: &str) -> bool {
        self.of(folder) != Match::No
            || self.prefixes.iter().any(|prefix| prefix.matches_with(folder, OPTIONS))
    }
}
