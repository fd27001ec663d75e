//! Several files as one table.

use std::sync::Arc;

use arrow_schema::{FieldRef, Schema, SchemaRef};
use geoschema::arrow::{is_geometry, primary_column};
use spq_columns::{FolderColumns, unite, user_metadata};
use spq_select::same_code;

use super::file::OpenFile;
use super::index_cache::IndexCache;
use crate::{Error, GeometryField, Result};

pub(crate) struct Dataset {
    pub files: Vec<Arc<OpenFile>>,
    /// The stored columns, and then those from folders.
    pub schema: SchemaRef,
    pub folders: Arc<FolderColumns>,
    pub index_cache: IndexCache,
}

impl Dataset {
    /// `files` must not be empty. `folder_columns` gives the columns that folders add to the stored ones.
    pub(crate) fn new(
        mut files: Vec<OpenFile>,
        folder_columns: impl FnOnce(&Schema) -> FolderColumns,
    ) -> Result<Dataset> {
        let (mut rows, mut stored) = (0, files[0].schema.clone());
        let first = files[0].name().to_owned();
        for (position, file) in files.iter_mut().enumerate() {
            file.position = position;
            (file.first_row, rows) = (rows, rows + file.rows());
            if !Arc::ptr_eq(&stored, &file.schema) {
                stored = common_schema(&stored, &file.schema).map(Arc::new).map_err(|differs| {
                    let cause = format!("it does not belong with {first}: {differs}; converting both to one file unites them");
                    Error::data(cause).in_file(file.name())
                })?;
            }
        }
        let folders = folder_columns(&stored);
        Ok(Dataset {
            files: files.into_iter().map(Arc::new).collect(),
            schema: folders.after(&stored),
            folders: Arc::new(folders),
            index_cache: IndexCache::default(),
        })
    }

    /// The number of pages of the primary geometry.
    pub(crate) fn pages(&self) -> u64 {
        self.files.iter().map(|file| file.pages(file.primary)).fold(0, u64::saturating_add)
    }
}

fn spelled(field: &FieldRef) -> String {
    match is_geometry(field) {
        true => format!("`{}` geometry", field.name()),
        false => format!("`{}` {}", field.name(), field.data_type()),
    }
}

/// The schema `known`, widened for the nulls, nested fields and last columns that `own` adds or lacks. If the two
/// differ in any other way, the error says how.
pub(crate) fn common_schema(known: &Schema, own: &Schema) -> Result<Schema, String> {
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
    let mut fields = Vec::new();
    for (position, pair) in pairs().enumerate() {
        let differs = || {
            format!("its column {} is {}, not {}", position + 1, spelled(pair.1), spelled(pair.0))
        };
        fields.push(united(pair).ok_or_else(differs)?);
    }
    let added = [known, own].into_iter().flat_map(|schema| &schema.fields()[fields.len()..]);
    let added: Vec<_> = added.map(|field| field.as_ref().clone().with_nullable(true)).collect();
    fields.extend(added);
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
    let mut schema = Schema::new_with_metadata(fields, known.metadata().clone());
    for (key, value) in user_metadata(own) {
        schema.metadata.insert(key, value);
    }
    Ok(schema)
}
