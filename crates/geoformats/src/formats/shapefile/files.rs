//! The files that make up one Shapefile, in a folder, on a server or in a zip.

use std::path::Path;

use spq_storage::Found;
use zip::ZipArchive;

use crate::files::Input;
use crate::{Error, ReadOptions, Result, interface};

pub(crate) struct Files {
    pub(super) shp: Input,
    pub(super) shx: Option<Input>,
    pub(super) dbf: Option<Input>,
    pub(super) prj: Option<Input>,
    pub(super) cpg: Option<Input>,
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

impl Files {
    fn gather(shp: Input, mut find: impl FnMut(&str) -> Result<Option<Input>>) -> Result<Files> {
        Ok(Files {
            shp,
            shx: find("shx")?,
            dbf: find("dbf")?,
            prj: find("prj")?,
            cpg: find("cpg")?,
        })
    }

    pub(crate) fn beside(shp: Input) -> Result<Files> {
        let Input::Path(path) = shp.clone() else {
            return Err(Error::data(
                "a Shapefile is several files, so it must be given by its path or as a zip",
            ));
        };
        if has_extension(&path, "shx") {
            return Err(Error::data("this is a Shapefile's index; give the .shp"));
        }
        Files::gather(shp, |extension| {
            let capitalised = extension[..1].to_uppercase() + &extension[1..];
            let spellings = [extension, &extension.to_uppercase(), &capitalised]
                .map(|spelling| path.with_extension(spelling));
            Ok(spellings.into_iter().find(|path| path.is_file()).map(Input::Path))
        })
    }

    pub(crate) fn on_server(shp: Input, remote: &Found) -> Result<Files> {
        let is_upper = remote.name.ends_with(".SHP");
        Files::gather(shp, |extension| {
            let found = remote.beside(&if is_upper {
                extension.to_uppercase()
            } else {
                extension.to_owned()
            })?;
            found.map(|file| Ok(Input::unnamed(file.download()?)?)).transpose()
        })
    }

    pub(crate) fn in_zip(zip: &Input, options: &ReadOptions) -> Result<Files> {
        let damaged = |error| Error::data(format!("the zip cannot be read: {error}"));
        let mut archive = ZipArchive::new(zip.buffered()?).map_err(damaged)?;
        let mut names = Vec::new();
        for index in 0..archive.len() {
            names.push(
                archive
                    .by_index_raw(index)
                    .and_then(|file| file.mangled_name())
                    .map_err(damaged)?,
            );
        }
        // macOS adds a hidden twin of every file.
        let is_layer = |name: &Path| {
            has_extension(name, "shp")
                && !name.file_name().unwrap_or_default().to_string_lossy().starts_with("._")
        };
        let layers: Vec<_> = (0..names.len()).filter(|&index| is_layer(&names[index])).collect();
        if layers.is_empty() {
            let kinds = [("gdbtable", "a zipped File Geodatabase"), ("kml", "KMZ")];
            let known = kinds
                .iter()
                .find(|(extension, _)| names.iter().any(|name| has_extension(name, extension)));
            return Err(match known {
                Some((_, format)) => Error::unsupported(format),
                None if names
                    .iter()
                    .any(|name| name.starts_with("xl") || name.ends_with("content.xml")) =>
                {
                    Error::data(
                        "this is an Excel or OpenDocument spreadsheet; it must be saved as CSV first",
                    )
                }
                None => {
                    Error::data("the zip holds no Shapefile; other files must be unpacked first")
                }
            });
        }
        let stem = |index: &usize| {
            names[*index].file_stem().unwrap_or_default().to_string_lossy().into_owned()
        };
        let mut layer_names: Vec<_> = layers.iter().map(stem).collect();
        if (1..layers.len()).any(|index| layer_names[..index].contains(&layer_names[index])) {
            layer_names = layers
                .iter()
                .map(|&index| names[index].with_extension("").display().to_string())
                .collect();
        }
        let shp = layers[interface::pick_layer(&layer_names, options)?];
        let mut unpack =
            |index: usize| Ok(Input::spool(archive.by_index(index).map_err(damaged)?)?);
        Files::gather(unpack(shp)?, |extension| {
            let wanted = names[shp].with_extension(extension);
            names
                .iter()
                .position(|name| name.as_os_str().eq_ignore_ascii_case(&wanted))
                .map(&mut unpack)
                .transpose()
        })
    }
}
