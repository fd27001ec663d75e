//! Several files as one table.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_schema::{FieldRef, Schema, SchemaRef};
use geoschema::arrow::{is_geometry, primary_column};
use spq_columns::{FolderColumns, unite};
use spq_jobs::concurrently;
use spq_select::{Catalog, same_code};
use spq_storage::{Found, REMOTE_TAIL, ReadStats};

use super::file::OpenFile;
use super::recent::RecentIndexes;
use crate::{Bbox, Error, GeometryField, Result};

/// The local files that `path` stands for, in the order of their names.
///
/// A folder stands for the Parquet files at any depth in it, and a glob for what it matches. Both
/// skip names that start with `_` or `.`, and the files of a change that has not taken effect.
/// Anything else, a URL too, stands for itself.
pub fn find_files(path: impl AsRef<Path>) -> Result<Vec<PathBuf>> {
    Ok(spq_storage::find_files(path)?)
}

pub(super) struct Dataset {
    pub files: Vec<Arc<OpenFile>>,
    /// The stored columns, and then those from folders.
    pub schema: SchemaRef,
    pub folders: Arc<FolderColumns>,
    /// The box around the files that a query has ruled out, and that were not opened.
    pub other_bounds: Option<Bbox>,
    /// What a folder's index took to read, and the pages that it ruled out.
    pub beyond_files: ReadStats,
    pub recent: RecentIndexes,
    /// The names of the files that their folders should have, and lack.
    pub lost: Vec<String>,
    pub warnings: Vec<String>,
}

impl Dataset {
    pub(super) fn open(catalog: &Catalog) -> Result<Dataset> {
        let remote = catalog.files.iter().any(Found::is_remote);
        let open = |file: &Found| {
            let mut opened = OpenFile::open(file.open(REMOTE_TAIL)?)?;
            if catalog.text_as_views {
                opened.show_text_as_views();
            }
            Ok(OpenFile { number: file.number, folders: file.folders.clone(), ..opened })
        };
        let files = concurrently(catalog.files.iter().collect(), remote, open);
        Dataset::new(files.into_iter().collect::<Result<_>>()?, catalog)
    }

    /// There is at least one file.
    pub(super) fn new(mut files: Vec<OpenFile>, catalog: &Catalog) -> Result<Dataset> {
        let (mut rows, mut stored) = (0, files[0].schema.clone());
        let first = files[0].name().to_owned();
        for file in &mut files {
            (file.first_row, rows) = (rows, rows + file.rows());
            if !Arc::ptr_eq(&stored, &file.schema) {
                stored = common_schema(&stored, &file.schema).map(Arc::new).map_err(|differs| {
                    let cause = format!("it does not belong with {first}: {differs}; converting both to one file unites them");
                    Error::data(cause).in_file(file.name())
                })?;
            }
        }
        let folders = catalog.folder_columns(&stored);
        Ok(Dataset {
            files: files.into_iter().map(Arc::new).collect(),
            schema: folders.after(&stored),
            folders: Arc::new(folders),
            other_bounds: catalog.other_bounds,
            beyond_files: catalog.stats,
            recent: RecentIndexes::default(),
            lost: catalog.lost.clone(),
            warnings: catalog.warnings.clone(),
        })
    }
}

/// `known`, widened for nulls and for nested fields that `own` adds. Otherwise, how `own` differs.
pub(crate) fn common_schema(known: &Schema, own: &Schema) -> Result<Schema, String> {
    let spelled = |schema: &Schema| {
        let each = schema.fields().iter().map(|field| match is_geometry(field) {
            true => format!("{} geometry", field.name()),
            false => format!("{} {}", field.name(), field.data_type()),
        });
        each.collect::<Vec<_>>().join(", ")
    };
    let united = |(known, own): (&FieldRef, &FieldRef)| match (is_geometry(known), is_geometry(own))
    {
        _ if known.name() != own.name() => None,
        (true, true) => {
            Some(known.as_ref().clone().with_nullable(known.is_nullable() || own.is_nullable()))
        }
        (false, false) => unite(known, own, &mut |_, _| None),
        _ => None,
    };
    let pairs = || known.fields().iter().zip(own.fields());
    let is_alike = known.fields().len() == own.fields().len();
    let Some(fields) = pairs().map(united).collect::<Option<Vec<_>>>().filter(|_| is_alike) else {
        return Err(format!("its columns are ({}), not ({})", spelled(own), spelled(known)));
    };
    if primary_column(known) != primary_column(own) {
        return Err("another of its geometry columns is the primary one".to_owned());
    }
    for (known, own) in pairs().filter(|(known, own)| is_geometry(own) && known != own) {
        if let (Ok(ours), Ok(theirs)) =
            (GeometryField::from_field(known), GeometryField::from_field(own))
            && !(same_code(&ours.crs, &theirs.crs)
                && (&ours.edges, ours.epoch) == (&theirs.edges, theirs.epoch))
        {
            return Err(format!(
                "`{}` differs in CRS ({}, not {}), edges or epoch",
                own.name(),
                theirs.crs,
                ours.crs
            ));
        }
    }
    Ok(Schema::new_with_metadata(fields, known.metadata().clone()))
}
