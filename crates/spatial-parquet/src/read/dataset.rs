//! Several files as one table.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_schema::{Field, Schema, SchemaRef};
use spq_columns::{FolderColumns, unite};
use spq_select::same_code;
use spq_storage::{Fetcher, Found, REMOTE_TAIL, concurrently};

use super::file::OpenFile;
use crate::{Error, GeometryField, Result};

/// The local files that `path` stands for, in the order of their names.
///
/// A folder stands for the `.parquet` files at any depth in it, and a glob for what it matches. Both
/// skip names that start with `_` or `.`. Anything else, a URL too, stands for itself.
pub fn find_files(path: impl AsRef<Path>) -> Result<Vec<PathBuf>> {
    Ok(spq_storage::find_files(path)?)
}

pub(super) struct Dataset {
    pub files: Vec<Arc<OpenFile>>,
    /// The stored columns, and then those from folders.
    pub schema: SchemaRef,
    pub folders: Arc<FolderColumns>,
}

impl Dataset {
    pub(super) fn open(paths: &[&Path]) -> Result<Dataset> {
        let found = spq_storage::find(paths)?;
        let remote = found.iter().any(|file| file.path().is_none());
        let open = |(number, file): (usize, Found)| {
            let opened = OpenFile::open(Fetcher::open(file.open()?, REMOTE_TAIL)?.into())?;
            Ok(OpenFile { number, folders: file.folders, ..opened })
        };
        let files = concurrently(found.into_iter().enumerate().collect(), remote, open);
        Dataset::new(files.into_iter().collect::<Result<_>>()?)
    }

    pub(super) fn new(mut files: Vec<OpenFile>) -> Result<Dataset> {
        let mut rows = 0;
        for file in &mut files {
            (file.first_row, rows) = (rows, rows + file.rows());
        }
        let files: Vec<_> = files.into_iter().map(Arc::new).collect();
        let stored = common_schema(&files)?;
        let folders = FolderColumns::new(
            &files.iter().map(|file| &file.folders[..]).collect::<Vec<_>>(),
            &stored,
        );
        let fields: Vec<_> = stored.fields().iter().chain(folders.fields()).cloned().collect();
        let schema = Arc::new(Schema::new_with_metadata(fields, stored.metadata().clone()));
        Ok(Dataset { files, schema, folders: Arc::new(folders) })
    }
}

/// The first file's schema, widened for nulls and for nested fields that others add. Refuses files that
/// differ otherwise.
fn common_schema(files: &[Arc<OpenFile>]) -> Result<SchemaRef> {
    let (first, others) =
        files.split_first().ok_or_else(|| Error::argument("there are no files to open"))?;
    if others.is_empty() {
        return Ok(first.schema.clone());
    }
    let spelled = |file: &OpenFile| {
        file.schema
            .fields()
            .iter()
            .map(|field| format!("{} {}", field.name(), field.data_type()))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let mut fields: Vec<Field> =
        first.schema.fields().iter().map(|field| field.as_ref().clone()).collect();
    for file in others {
        let differs = |what: String| {
            Err(Error::data(format!("it does not belong with {}: {what}", first.name()))
                .in_file(file.name()))
        };
        let united = |(index, (known, own)): (usize, (&Field, &Arc<Field>))| match (
            first.described(index).is_some(),
            file.described(index).is_some(),
        ) {
            _ if known.name() != own.name() => None,
            (true, true) => {
                Some(known.clone().with_nullable(known.is_nullable() || own.is_nullable()))
            }
            (false, false) => unite(known, own, &mut |_, _| None),
            _ => None,
        };
        let united: Option<Vec<_>> =
            fields.iter().zip(file.schema.fields()).enumerate().map(united).collect();
        let Some(united) =
            united.filter(|_| file.primary == first.primary && fields.len() == file.columns.len())
        else {
            return differs(format!(
                "its columns are ({}), not ({}); converting both to one file unites them",
                spelled(file),
                spelled(first)
            ));
        };
        fields = united;
        for (field, own) in fields.iter().zip(file.schema.fields()) {
            if let (true, Ok(ours), Ok(theirs)) = (
                geoschema::arrow::is_geometry(own),
                GeometryField::from_field(field),
                GeometryField::from_field(own),
            ) && !(same_code(&ours.crs, &theirs.crs)
                && (&ours.edges, ours.epoch) == (&theirs.edges, theirs.epoch))
            {
                return differs(format!(
                    "`{}` differs in CRS ({}, not {}), edges or epoch; if only the spelling does, converting both to one file unites them",
                    own.name(),
                    theirs.crs,
                    ours.crs
                ));
            }
        }
    }
    Ok(Arc::new(Schema::new_with_metadata(fields, first.schema.metadata().clone())))
}
