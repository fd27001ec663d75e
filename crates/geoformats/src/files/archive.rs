//! The files in a zip, and which of them is the data.

use std::collections::HashSet;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use spq_storage::TempStore;
use zip::ZipArchive;
use zip::result::ZipError;

use super::{Cursor, Input};
use crate::interface::pick_layer;
use crate::{Error, Format, ReadOptions, Result};

pub(crate) struct Archive {
    zip: ZipArchive<BufReader<Cursor>>,
    names: Vec<PathBuf>,
    /// The positions in `names` of the zip's files, without folders and hidden files.
    files: Vec<usize>,
    store: TempStore,
}

/// The file in a zip that holds the data.
pub(crate) struct Member {
    pub index: usize,
    /// Whether the layer that the options name is this file, rather than a layer inside it.
    pub is_the_layer: bool,
}

pub(crate) fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|actual| actual.eq_ignore_ascii_case(extension))
}

fn damaged(error: ZipError) -> Error {
    Error::data(format!("the zip cannot be read: {error}"))
}

/// How likely a file in a zip is to be the data, most likely first. Portals add notes and metadata, so only
/// the files of the best rank are offered as layers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Likelihood {
    Shapefile,
    OtherFormat,
    Json,
    Text,
    Unknown,
}

fn likelihood(name: &Path) -> Likelihood {
    let is = |extension| has_extension(name, extension);
    match Format::from_path(name) {
        _ if is("shp") => Likelihood::Shapefile,
        _ if is("json") => Likelihood::Json,
        _ if is("txt") => Likelihood::Text,
        _ if is("gpkg") || is("parquet") => Likelihood::OtherFormat,
        Some(format) if format != Format::Shapefile => Likelihood::OtherFormat,
        _ => Likelihood::Unknown,
    }
}

impl Archive {
    pub(crate) fn open(input: &Input) -> Result<Archive> {
        let mut zip = ZipArchive::new(input.buffered()?).map_err(damaged)?;
        let (mut names, mut files) = (Vec::new(), Vec::new());
        for index in 0..zip.len() {
            let entry = zip.by_index_raw(index).map_err(damaged)?;
            let name = entry.mangled_name().map_err(damaged)?;
            // macOS adds a hidden twin of every file.
            if !entry.is_dir()
                && !name.file_name().unwrap_or_default().to_string_lossy().starts_with('.')
            {
                files.push(index);
            }
            names.push(name);
        }
        Ok(Archive { zip, names, files, store: input.temp_store().clone() })
    }

    /// Refuses the formats that are themselves zips.
    fn refuse_other_formats(&self) -> Result<()> {
        let has = |extension| self.names.iter().any(|name| has_extension(name, extension));
        if has("gdbtable") {
            Err(Error::unsupported("a zipped File Geodatabase"))
        } else if has("kml") {
            Err(Error::unsupported("KMZ"))
        } else if self
            .names
            .iter()
            .any(|name| name.starts_with("xl") || name.ends_with("content.xml"))
        {
            Err(Error::data(
                "this is an Excel or OpenDocument spreadsheet; it must be saved as CSV first",
            ))
        } else {
            Ok(())
        }
    }

    /// The shortest names that tell these files apart: their stems, else their paths.
    fn layer_names(&self, files: &[usize]) -> Vec<String> {
        let spell = |part: fn(&Path) -> PathBuf| -> Vec<String> {
            files.iter().map(|&index| part(&self.names[index]).display().to_string()).collect()
        };
        let shorter = [
            spell(|name| name.file_stem().unwrap_or_default().into()),
            spell(|name| name.with_extension("")),
        ];
        let are_distinct =
            |names: &Vec<String>| names.iter().collect::<HashSet<_>>().len() == names.len();
        shorter.into_iter().find(are_distinct).unwrap_or_else(|| spell(Path::to_owned))
    }

    /// The file that the options name as their layer, or the only one that is likely to be data.
    pub(crate) fn pick(&self, options: &ReadOptions) -> Result<Member> {
        let rank = |index: &usize| likelihood(&self.names[*index]);
        let best = self
            .files
            .iter()
            .map(rank)
            .min()
            .ok_or_else(|| Error::data("the zip holds no file"))?;
        if best > Likelihood::OtherFormat {
            self.refuse_other_formats()?;
        }
        let likely: Vec<_> =
            self.files.iter().copied().filter(|index| rank(index) == best).collect();
        let is_named = |index: &&usize| {
            options
                .layer
                .as_ref()
                .is_some_and(|layer| !layer.is_empty() && self.names[**index].ends_with(layer))
        };
        match (self.files.iter().find(is_named), &likely[..]) {
            (Some(&index), _) => Ok(Member { index, is_the_layer: true }),
            (None, &[index]) if has_extension(&self.names[index], "gpkg") => {
                Ok(Member { index, is_the_layer: false })
            }
            _ => {
                let index = likely[pick_layer(&self.layer_names(&likely), options)?];
                Ok(Member { index, is_the_layer: true })
            }
        }
    }

    pub(crate) fn name(&self, index: usize) -> &Path {
        &self.names[index]
    }

    pub(crate) fn unpack(&mut self, index: usize) -> Result<Input> {
        Ok(Input::spool(self.zip.by_index(index).map_err(damaged)?, &self.store)?)
    }

    /// The file whose name differs from that of another only in its extension, in any case.
    pub(crate) fn beside(&mut self, index: usize, extension: &str) -> Result<Option<Input>> {
        let wanted = self.names[index].with_extension(extension);
        let found =
            self.names.iter().position(|name| name.as_os_str().eq_ignore_ascii_case(&wanted));
        found.map(|index| self.unpack(index)).transpose()
    }
}
