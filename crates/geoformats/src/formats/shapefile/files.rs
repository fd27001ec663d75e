//! The files that make up one Shapefile, in a folder, on a server or in a zip.

use spq_storage::Found;

use crate::files::{Archive, Input, has_extension};
use crate::{Error, Result};

pub(crate) struct Files {
    pub(super) shp: Input,
    pub(super) shx: Option<Input>,
    pub(super) dbf: Option<Input>,
    pub(super) prj: Option<Input>,
    pub(super) cpg: Option<Input>,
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
        let Input::Path(path, store) = shp.clone() else {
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
            let found = spellings.into_iter().find(|path| path.is_file());
            Ok(found.map(|path| Input::Path(path, store.clone())))
        })
    }

    pub(crate) fn on_server(shp: Input, remote: &Found) -> Result<Files> {
        let store = &shp.temp_store().clone();
        let is_upper = remote.name.ends_with(".SHP");
        Files::gather(shp, |extension| {
            let found = remote.beside(&if is_upper {
                extension.to_uppercase()
            } else {
                extension.to_owned()
            })?;
            found.map(|file| Ok(Input::unnamed(file.download(store)?, store)?)).transpose()
        })
    }

    /// `index` is the position of the `.shp` in the zip.
    pub(crate) fn in_zip(shp: Input, archive: &mut Archive, index: usize) -> Result<Files> {
        Files::gather(shp, |extension| archive.beside(index, extension))
    }
}
