//! What writing to a folder takes beyond its files.

use std::io;
use std::path::Path;

use arrow_schema::{Schema, SchemaRef};
use spq_catalog::{Catalog, write_index};
use spq_storage::{Change, Destination, Found, Mode, Version, display_name, inside};

use crate::decode::dataset::common_schema;
use crate::overview_writer::folder::update_overviews;
use crate::{Error, ErrorKind, Reader, Result, WriteOptions};

/// Why rows of `schema` would leave the folder of `reader` unreadable as one table.
fn misfit(reader: &Reader, schema: &Schema) -> Option<String> {
    let cause = match reader.folder_columns() {
        0 => common_schema(&reader.schema(), schema).err()?,
        _ => "the files are in key=value folders, which only `spq`, Python and `geoconvert` follow"
            .to_owned(),
    };
    Some(format!("the input cannot be appended: {cause}"))
}

/// Begins an append, and opens enough of the folder's files to know their columns, if it has any.
pub fn begin_with_samples(folder: &Path) -> Result<(Change, Option<Reader>)> {
    const MOST_ATTEMPTS: usize = 20;
    let mut attempts = 0;
    loop {
        let change = Change::begin(folder, Mode::Append)?;
        let listing = Some(change.listing()).filter(|listing| !listing.files.is_empty());
        attempts += 1;
        match listing.map(|files| Reader::try_from(&Catalog::samples(files))).transpose() {
            // A rewrite has just replaced the files, which is no reason for an append to fail.
            Err(error)
                if error.kind() == ErrorKind::Io(io::ErrorKind::NotFound)
                    && attempts < MOST_ATTEMPTS => {}
            samples => return Ok((change, samples?)),
        }
    }
}

fn as_storage_error(error: Error) -> spq_storage::Error {
    let kind = if let ErrorKind::Io(kind) = error.kind() { kind } else { io::ErrorKind::Other };
    io::Error::new(kind, error).into()
}

/// Begins a change that adds rows of `schema`, or refuses them. They must also fit what others add meanwhile.
pub(crate) fn begin_append(folder: &Path, schema: SchemaRef) -> Result<Change> {
    let (mut change, samples) = begin_with_samples(folder)?;
    if let Some(cause) = samples.and_then(|reader| misfit(&reader, &schema)) {
        return Err(Error::data(cause).in_file(display_name(folder)));
    }
    change.check_newcomers(move |files| {
        let reader = Reader::try_from(&Catalog::of(files)).map_err(as_storage_error)?;
        misfit(&reader, &schema).map_or(Ok(()), |cause| Err(io::Error::other(cause).into()))
    });
    Ok(change)
}

/// Moves finished files into a folder as one change, from `paths` below it. They join its files, or else replace
/// that version of them. There is at least one path.
pub fn commit_files(folder: &Path, paths: &[String], replaces: Option<Version>) -> Result<()> {
    let mut change = match replaces {
        Some(version) => {
            let change = Change::begin(folder, Mode::Overwrite)?;
            version.check(change.version(), display_name(folder)).map(|()| change)?
        }
        None => {
            let files: Vec<_> = paths.iter().take(1).map(|path| inside(folder, path)).collect();
            begin_append(folder, Reader::open_all(&files)?.schema())?
        }
    };
    change.adopt(paths)?;
    change.commit()?;
    update_index(folder);
    let _ = update_overviews(folder, &WriteOptions::new());
    Ok(())
}

/// Brings the index up to date. The rows are in place by now, and an index only saves work. So a failure is not the writer's, lest
/// its caller append them again.
pub fn update_index(folder: &Path) {
    let _ = write_index(folder, false, |file: &Found| {
        Reader::try_from(file).map(|reader| spq_select::Outline::from(&reader))
    });
}
