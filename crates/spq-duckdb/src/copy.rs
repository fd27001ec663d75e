//! `COPY ... TO`. DuckDB pushes rows and the writer pulls them, so it has a thread of its own.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

use anyhow::{Context, Result, anyhow, bail, ensure};
use arrow_array::{RecordBatch, RecordBatchIterator};
use arrow_schema::{ArrowError, Schema, SchemaRef};
use geoconvert::{Keywords, Report};

use crate::{Argument, types};

/// Beyond `geometry`, `names` and `add_to_folder`. DuckDB keeps `append` for itself.
const OPTIONS: [&str; 13] = [
    "sort",
    "sort_group",
    "memory",
    "max_file_size",
    "layout",
    "codec",
    "compression",
    "effort",
    "precision",
    "rewind",
    "crs",
    "threads",
    "skip_invalid",
];
const BATCHES_AHEAD: usize = 32;

#[derive(Clone, Default)]
pub(crate) struct Settings {
    keywords: Keywords,
    geometry: Option<String>,
    writes_folder: bool,
    /// Of the columns, if the user gave them.
    pub names: Option<Vec<String>>,
}

fn switch(text: &str) -> &str {
    match text {
        "1" => "true",
        "0" => "false",
        other => other,
    }
}

impl Settings {
    /// An option with no value is true.
    pub(crate) fn new(options: Vec<(String, Option<Argument>)>) -> Result<Settings> {
        let (mut settings, mut appends) = (Settings::default(), false);
        let set = |keywords: Keywords, name: &str, text: &str| {
            keywords.with(name, text)?.context("an option is unknown")
        };
        for (name, value) in options {
            let (name, value) =
                (name.to_ascii_lowercase(), value.unwrap_or(Argument::Text("true".to_owned())));
            let text = || value.text().with_context(|| format!("{name} takes one value"));
            settings.writes_folder |= name == "max_file_size";
            match (name.as_str(), &value) {
                ("format", _) => {}
                ("geometry", _) => settings.geometry = Some(text()?.to_owned()),
                ("names", Argument::List(names)) => {
                    let names: Option<_> =
                        names.iter().map(|own| Some(own.as_ref()?.text()?.to_owned())).collect();
                    settings.names = Some(names.context("names must be a list of text")?);
                }
                ("names", _) => settings.names = Some(vec![text()?.to_owned()]),
                ("add_to_folder", _) => {
                    appends =
                        switch(text()?).parse().context("add_to_folder must be true or false")?
                }
                ("rewind" | "skip_invalid", _) => {
                    settings.keywords = set(settings.keywords, &name, switch(text()?))?
                }
                (known, _) if OPTIONS.contains(&known) => {
                    settings.keywords = set(settings.keywords, known, text()?)?
                }
                _ => bail!(
                    "`{name}` is not one of the options geometry, names, add_to_folder, {}",
                    OPTIONS.join(", ")
                ),
            }
        }
        // As with any COPY, what is there is replaced.
        let keywords = set(settings.keywords, if appends { "append" } else { "force" }, "true")?;
        Ok(Settings {
            keywords: set(keywords, "to", "parquet")?,
            writes_folder: settings.writes_folder || appends,
            ..settings
        })
    }

    /// `path` is DuckDB's choice, which is not always the user's.
    fn check(&self, path: &Path) -> Result<()> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        ensure!(path.as_os_str() != "-", "Spatial Parquet needs a path");
        ensure!(!name.ends_with('.'), "to write several files, add FILE_EXTENSION 'parquet'");
        // To replace a file, DuckDB has us write beside it, and then renames that.
        let replaced = name.strip_prefix("tmp_").map(|own| path.with_file_name(own));
        match replaced.filter(|own| self.writes_folder && own.is_file()) {
            Some(file) => bail!("{} is a file, and these options write a folder", file.display()),
            None => Ok(()),
        }
    }
}

/// Dropped before [`finish`](Self::finish), it leaves nothing behind.
pub(crate) struct Writing {
    schema: SchemaRef,
    keywords: Keywords,
    /// `None` is the proper end of the rows.
    rows: Option<SyncSender<Option<RecordBatch>>>,
    thread: Option<JoinHandle<geoconvert::Result<Report>>>,
}

impl Writing {
    /// `given` is what DuckDB's batches have.
    pub(crate) fn start(settings: &Settings, given: &Schema, path: PathBuf) -> Result<Writing> {
        settings.check(&path)?;
        let (Settings { mut keywords, geometry, .. }, schema) =
            (settings.clone(), SchemaRef::new(types::from_duckdb(given)?));
        let as_spelled = |name: String| {
            let mut names = given.fields().iter().map(|field| field.name());
            names.find(|own| own.eq_ignore_ascii_case(&name)).cloned().unwrap_or(name)
        };
        let geometry = geometry.map(as_spelled);
        keywords.cancelled = Default::default();
        let (sender, receiver) = sync_channel(BATCHES_AHEAD);
        let abandoned = |_| ArrowError::ComputeError("the query has failed".to_owned());
        let batches =
            std::iter::from_fn(move || receiver.recv().map_err(abandoned).transpose()).fuse();
        let (batches, own) = (RecordBatchIterator::new(batches, schema.clone()), keywords.clone());
        let thread =
            std::thread::Builder::new().spawn(move || own.write(batches, geometry, &path))?;
        Ok(Writing { schema, keywords, rows: Some(sender), thread: Some(thread) })
    }

    fn outcome(&mut self) -> Result<()> {
        self.rows = None;
        let thread = self.thread.take().context("the writer has failed")?;
        Ok(thread.join().map_err(|_| anyhow!("the writer's thread panicked"))?.map(drop)?)
    }

    pub(crate) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let batch = types::converted(batch, &self.schema)?;
        match self.rows.as_ref().map(|rows| rows.send(Some(batch))) {
            Some(Ok(())) => Ok(()),
            _ => self.outcome().and_then(|()| Err(anyhow!("the writer has stopped"))),
        }
    }

    pub(crate) fn finish(&mut self) -> Result<()> {
        let _ = self.rows.as_ref().map(|rows| rows.send(None));
        self.outcome()
    }
}

impl Drop for Writing {
    fn drop(&mut self) {
        self.keywords.cancelled.store(true, Relaxed);
        let _ = self.outcome();
    }
}
