//! Writes rows to a folder: in partitions, after its other rows, or in the place of some.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{FieldRef, Schema, SchemaRef};
use spatial_parquet::geoschema::arrow::is_geometry;
use spatial_parquet::{Query, Reader, WriteOptions, Writer, begin_with_samples};
use spq_catalog::Catalog;
use spq_columns::{declare_partition_types, pandas, unite};
use spq_select::{Predicate, Selection, parts};
use spq_storage::{Change, Found, Listing, Mode, display_name, partition_name};

use super::delete;
use super::edit::{
    Tick, Written, commit, run_jobs, write_all, writer, writers_memory, writing_like,
};
use super::fit::{Fit, geometry_conflict};
use super::partition::{Partitioner, check_key};
use crate::{Error, Options, OutputFormat, Report, Result};

pub(crate) struct FolderWriter {
    // The writer's open file must go before the change that deletes it.
    rows: Rows,
    change: Change,
    path: PathBuf,
    options: Options,
    writing: WriteOptions,
    fit: Fit,
    /// The schema of the files.
    stored: SchemaRef,
    keys: Vec<FieldRef>,
    /// What every new row must match.
    replaced: Option<Predicate>,
    rows_seen: u64,
}

enum Rows {
    /// It is made for the first row, since an append of none needs no file.
    Together(Option<Box<Writer<'static>>>),
    Partitioned(Box<Partitioner>),
}

fn keys_of(file: &Found) -> Vec<&str> {
    file.folders.iter().map(|(key, _)| key.as_str()).collect()
}

/// The names of the columns to partition by, which are those of the folder's files if it has any.
fn key_names(files: &[Found], asked: &[String], name: &str) -> Result<Vec<String>> {
    let Some(first) = files.first() else { return Ok(asked.to_vec()) };
    let keys = keys_of(first);
    if let Some(other) = files.iter().find(|file| keys_of(file) != keys) {
        return Err(Error::in_input(
            name,
            format!("{} and {} are partitioned by different keys", first.name, other.name),
        ));
    }
    if !asked.is_empty()
        && !asked.iter().map(|key| key.to_lowercase()).eq(keys.iter().map(|key| key.to_lowercase()))
    {
        let known = if keys.is_empty() { "nothing".to_owned() } else { keys.join(",") };
        return Err(Error::Usage(format!(
            "{name} is partitioned by {known}; to change that, convert it onto itself with --force"
        )));
    }
    Ok(keys.into_iter().map(str::to_owned).collect())
}

fn key_position(fit: &Fit, key: &str) -> Result<usize> {
    let alike =
        || fit.schema.fields().iter().position(|field| field.name().eq_ignore_ascii_case(key));
    let position =
        fit.schema.index_of(key).ok().or_else(alike).filter(|&position| fit.has(position));
    let position = position
        .ok_or_else(|| Error::Usage(format!("the input has no column `{key}` to partition by")))?;
    check_key(fit.schema.field(position)).map(|()| position)
}

/// Why files that another writer has added meanwhile cannot share the folder with those of `stored` and `keys`.
fn conflict(newcomers: &Listing, stored: &Schema, keys: &[FieldRef]) -> Result<Option<String>> {
    let names: Vec<_> = keys.iter().map(|key| key.name().as_str()).collect();
    if newcomers.files.iter().any(|file| keys_of(file) != names) {
        return Ok(Some("has partitioned it otherwise".to_owned()));
    }
    let reader = Reader::try_from(&Catalog::of(newcomers.clone()))?;
    let schema = reader.schema();
    let theirs = &schema.fields()[..schema.fields().len() - reader.folder_columns()];
    let differ =
        |(ours, theirs): &(&FieldRef, &FieldRef)| match is_geometry(ours) || is_geometry(theirs) {
            _ if ours.name() != theirs.name() => true,
            true => geometry_conflict(theirs, ours).is_some(),
            false => unite(ours, theirs, &mut |_, _| None).is_none(),
        };
    let differing = stored.fields().iter().zip(theirs).find(differ);
    Ok(differing
        .map(|(ours, _)| format!("has stored another column in the place of `{}`", ours.name())))
}

impl FolderWriter {
    pub(crate) fn create(path: &Path, given: SchemaRef, options: &Options) -> Result<FolderWriter> {
        let name = display_name(path);
        let (change, samples) = match options.adds_to_folder() {
            true => begin_with_samples(path)?,
            false => (
                Change::begin(path, if options.force { Mode::Replace } else { Mode::Create })?,
                None,
            ),
        };
        let (fit, writing, files) = match &samples {
            Some(samples) => (
                Fit::new(samples, &given, &name)?,
                writing_like(&samples.info(), options),
                change.listing().files,
            ),
            None => (
                Fit::as_given(given),
                options.writing(options.sort_for(OutputFormat::SpatialParquet)),
                Vec::new(),
            ),
        };
        let names = key_names(&files, &options.partition_by, &name)?;
        let keys = names.iter().map(|key| key_position(&fit, key)).collect::<Result<Vec<_>>>()?;
        if let Some(twice) = (1..keys.len()).find(|&at| keys[..at].contains(&keys[at])) {
            return Err(Error::Usage(format!("--partition-by names `{}` twice", names[twice])));
        }
        // A folder whose files hold its keys as columns too goes on doing so.
        let columns = fit.schema.fields().len();
        let stored: Vec<_> = match &samples {
            Some(samples) => (0..columns - samples.folder_columns()).collect(),
            None => (0..columns).filter(|column| !keys.contains(column)).collect(),
        };
        let mut schema = fit.schema.project(&stored).map_err(spq_columns::Error::from)?;
        let key_fields: Vec<_> = keys.iter().map(|&key| fit.schema.fields()[key].clone()).collect();
        if !keys.is_empty() {
            declare_partition_types(&mut schema, &key_fields);
            pandas::forget_range(&mut schema);
        }
        let schema = Arc::new(schema);
        let (rows, writing) = match keys.is_empty() {
            true => (Rows::Together(None), writing),
            false => {
                let partitioner = Partitioner::new(
                    keys,
                    stored,
                    schema.clone(),
                    options.budget() / 3,
                    options.temp_store(),
                );
                (Rows::Partitioned(partitioner.into()), writing.memory(writers_memory(options)))
            }
        };
        // The overviews are made after the change, so a mistake in their columns must be found now.
        Selection::new(
            parts(&Query::new().columns(&options.overview_columns)),
            &fit.schema,
            |_, _| true,
        )?;
        let bind =
            |filter| Selection::new(parts(&Query::new().filter(filter)), &fit.schema, |_, _| true);
        let replaced = options
            .replace_where
            .clone()
            .map(bind)
            .transpose()?
            .map(|selection| selection.predicate);
        let (path, options) = (path.to_owned(), options.clone());
        Ok(FolderWriter {
            rows,
            change,
            path,
            options,
            writing,
            fit,
            stored: schema,
            keys: key_fields,
            replaced,
            rows_seen: 0,
        })
    }

    fn refuse(&self, cause: impl std::fmt::Display) -> Error {
        Error::in_input(&display_name(&self.path), cause)
    }

    pub(crate) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let batch = self.fit.apply(batch).map_err(|cause| self.refuse(cause))?;
        if let Some(predicate) = &self.replaced {
            let matches = predicate.run(&batch).map_err(|error| self.refuse(error))?;
            if let Some(row) = matches.iter().position(|is_match| !is_match) {
                let row = self.rows_seen + row as u64 + 1;
                return Err(self.refuse(format!(
                    "new row {row} does not match --replace-where, so a second run would double it"
                )));
            }
        }
        self.rows_seen += batch.num_rows() as u64;
        match &mut self.rows {
            _ if batch.num_rows() == 0 => Ok(()),
            Rows::Partitioned(partitioner) => partitioner.push(&batch),
            Rows::Together(open) => {
                let started = match open.take() {
                    Some(started) => started,
                    None => writer(&self.change, "", self.stored.clone(), &self.writing)?.into(),
                };
                Ok(open.insert(started).write(&batch)?)
            }
        }
    }

    fn write_rows(&mut self, tick: Tick) -> Result<Written> {
        let (change, writing) = (&self.change, &self.writing);
        let start = |folder: &str| writer(change, folder, self.stored.clone(), writing);
        match std::mem::replace(&mut self.rows, Rows::Together(None)) {
            Rows::Together(Some(writer)) => Written::finish(*writer),
            Rows::Partitioned(rows) if self.rows_seen > 0 => {
                let write = |&(number, folder, _): &(usize, &str, usize)| {
                    write_all(start(folder)?, rows.batches(number))
                };
                let partitions = rows.partitions();
                let mut written =
                    run_jobs(&self.path, &self.options, &partitions, |job| job.2, write, tick)?;
                if partitions.iter().any(|(_, folder, _)| folder.contains("=/")) {
                    written.warnings.push("a partition's value is the empty text, which Spark's own Parquet reader refuses".to_owned());
                }
                Ok(written)
            }
            _ if self.options.adds_to_folder() && !change.listing().files.is_empty() => {
                Ok(Written::default())
            }
            // An empty file gives the folder its columns, and its path gives the keys.
            _ => {
                let name = |key: &FieldRef| partition_name(key.name(), None).map(|name| name + "/");
                let folder = self.keys.iter().map(name).collect::<Result<String, _>>();
                Written::finish(start(&folder.map_err(Error::Usage)?)?)
            }
        }
    }

    /// The options that select the rows to replace, if some are to be.
    fn replacing(&self) -> Option<Options> {
        Some(self.options.for_selection(Query::new().filter(self.options.replace_where.clone()?)))
    }

    /// Makes the commit fail if another writer's files do not fit with the new ones, or have rows to replace.
    fn check_newcomers(&mut self) {
        let (stored, keys, replacing, path) =
            (self.stored.clone(), self.keys.clone(), self.replacing(), self.path.clone());
        let find_conflict = move |newcomers: Listing| -> Result<Option<String>> {
            let conflict = conflict(&newcomers, &stored, &keys)?;
            match &replacing {
                Some(options)
                    if conflict.is_none()
                        && !delete::find(newcomers, &path, options)?.0.is_empty() =>
                {
                    Ok(Some("has added rows that match --replace-where".to_owned()))
                }
                _ => Ok(conflict),
            }
        };
        self.change.check_newcomers(move |newcomers| match find_conflict(newcomers) {
            Ok(None) => Ok(()),
            Ok(Some(deed)) => {
                Err(io::Error::other(format!("the folder changed: another writer {deed}")).into())
            }
            Err(error) => {
                Err(io::Error::new(error.io_kind().unwrap_or(io::ErrorKind::Other), error).into())
            }
        });
    }

    pub(crate) fn finish(mut self, tick: Tick) -> Result<Report> {
        let Written { rows, bytes, files, mut warnings } = self.write_rows(tick)?;
        let (listing, mut deleted) = (self.change.listing(), 0);
        if let Some(options) = self.replacing().filter(|_| !listing.files.is_empty()) {
            let (hits, found_warnings) = delete::find(listing, &self.path, &options)?;
            let edited =
                delete::remove(&mut self.change, &hits, files > 0, &self.path, &options, tick)?;
            deleted = edited.deleted;
            warnings.extend(found_warnings.into_iter().chain(edited.warnings));
        }
        self.check_newcomers();
        warnings.extend(commit(self.change, &self.path, &self.options)?);
        Ok(Report { rows, bytes, deleted, warnings, ..Report::default() })
    }
}
