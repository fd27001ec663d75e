//! `COPY ... TO`. DuckDB pushes rows and the writer pulls them, so it has a thread of its own.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

use anyhow::{Context, Result, anyhow, bail, ensure};
use arrow_array::{RecordBatch, RecordBatchIterator};
use arrow_schema::{ArrowError, Schema, SchemaRef};
use geoconvert::{Error, Keywords, Report, WRITER_OPTIONS};
use spq_storage::{FileSystem, as_url, display_name};

use crate::{Argument, types, warn};

/// The options that go to the writer as they are. DuckDB keeps `append` for itself.
fn passed_on() -> impl Iterator<Item = &'static str> {
    WRITER_OPTIONS.iter().map(|option| option.name).chain(["crs", "threads", "skip_invalid"])
}

const BATCHES_AHEAD: usize = 32;

#[derive(Clone, Default)]
pub(crate) struct Settings {
    keywords: Keywords,
    geometry: Option<String>,
    writes_folder: bool,
    adds_to_folder: bool,
    replaces: Option<bool>,
    /// Of the columns, if the user gave them.
    names: Option<Vec<String>>,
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
        let mut settings = Settings::default();
        let set = |keywords: Keywords, name: &str, text: &str| {
            keywords.with(name, text)?.context("an option is unknown")
        };
        for (name, value) in options {
            let (name, value) =
                (name.to_ascii_lowercase(), value.unwrap_or(Argument::Text("true".to_owned())));
            let text = || value.text().with_context(|| format!("{name} takes one value"));
            let is_on = || -> Result<bool> {
                switch(text()?).parse().with_context(|| format!("{name} must be true or false"))
            };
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
                ("add_to_folder", _) => settings.adds_to_folder = is_on()?,
                ("replace", _) => settings.replaces = Some(is_on()?),
                ("rewind" | "skip_invalid", _) => {
                    settings.keywords = set(settings.keywords, &name, switch(text()?))?
                }
                (known, _) if passed_on().any(|name| name == known) => {
                    settings.keywords = set(settings.keywords, known, text()?)?
                }
                _ => bail!(
                    "`{name}` is not one of the options geometry, names, add_to_folder, replace, {}",
                    passed_on().collect::<Vec<_>>().join(", ")
                ),
            }
        }
        Ok(Settings {
            keywords: set(settings.keywords, "to", "parquet")?,
            writes_folder: settings.writes_folder || settings.adds_to_folder,
            ..settings
        })
    }

    /// The names of the `count` columns: those that the user gave, or else the query's.
    pub(crate) fn names(
        &self,
        count: usize,
        of_query: impl FnOnce() -> Result<Vec<String>>,
    ) -> Result<Vec<String>> {
        let names = self.names.clone().map_or_else(of_query, Ok)?;
        ensure!(names.len() == count, "there are {} names for {count} columns", names.len());
        Ok(names)
    }

    /// DuckDB does not pass on `APPEND`, so a statement that does not say `REPLACE` may be one that must lose nothing.
    fn may_replace(&self) -> bool {
        self.replaces == Some(true)
    }

    /// The same settings for a statement that is known not to say `APPEND`.
    pub(crate) fn replacing_by_default(&self) -> Settings {
        Settings { replaces: self.replaces.or(Some(true)), ..self.clone() }
    }

    /// The same settings, for a temporary file that exists already.
    pub(crate) fn replacing(&self) -> Settings {
        Settings { replaces: Some(true), ..self.clone() }
    }

    /// Whether DuckDB's file system is to write `path`. It cannot create a name exclusively, so folders are ours.
    pub(crate) fn is_for(&self, files: &dyn FileSystem, path: &Path) -> Result<bool> {
        let Some(url) = as_url(path).filter(|_| !self.writes_folder) else { return Ok(false) };
        let meant = meant_by(path).map_or_else(|| url.to_owned(), |own| own.display().to_string());
        let exists = match files.exists(&meant) {
            Err(error) if error.kind() == ErrorKind::Unsupported => return Ok(false),
            exists => exists? || meant != url && files.exists(url)?,
        };
        match exists && !self.may_replace() {
            true => Err(explained(Error::OutputExists(display_name(meant)))),
            false => Ok(true),
        }
    }

    /// The writer's keywords for `path`, which is DuckDB's choice and not always the user's.
    fn keywords_for(&self, path: &Path) -> Result<Keywords> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        ensure!(path.as_os_str() != "-", "Spatial Parquet needs a path");
        ensure!(!name.ends_with('.'), "to write several files, add FILE_EXTENSION 'parquet'");
        let replaced = meant_by(path).filter(|own| own.is_file());
        if let Some(file) = replaced.as_ref().filter(|_| self.writes_folder) {
            bail!("{} is a file, and these options write a folder", file.display());
        }
        let with = |name| self.keywords.clone().with(name, "true")?.context("an option is unknown");
        if self.adds_to_folder {
            return with("append");
        }
        if self.may_replace() {
            return with("force");
        }
        match replaced {
            Some(file) => Err(explained(Error::OutputExists(file.display().to_string()))),
            None => Ok(self.keywords.clone()),
        }
    }
}

/// To replace a file, DuckDB has us write beside it, and then renames that. This is the file that `path` may stand for.
fn meant_by(path: &Path) -> Option<PathBuf> {
    // `with_file_name` would drop a slash of a URL's scheme.
    let name = path.file_name()?.to_str()?;
    Some([path.to_str()?.strip_suffix(name)?, name.strip_prefix("tmp_")?].concat().into())
}

fn explained(error: Error) -> anyhow::Error {
    match error {
        Error::OutputExists(name) => anyhow!(
            "{name} already exists; add the option REPLACE to replace it, \
             or ADD_TO_FOLDER to append to a folder, which DuckDB's APPEND cannot do"
        ),
        other => other.into(),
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
        let mut keywords = settings.keywords_for(&path)?;
        // DuckDB deletes what is at the path if a COPY fails after it has started, so a refusal must come now.
        keywords.options()?.check_output(&path).map_err(explained)?;
        let schema = SchemaRef::new(types::from_duckdb(given)?);
        let as_spelled = |name: String| {
            let mut names = given.fields().iter().map(|field| field.name());
            names.find(|own| own.eq_ignore_ascii_case(&name)).cloned().unwrap_or(name)
        };
        let geometry = settings.geometry.clone().map(as_spelled);
        keywords.cancelled = Default::default();
        let (sender, receiver) = sync_channel(BATCHES_AHEAD);
        let abandoned = |_| ArrowError::ComputeError("the query has failed".to_owned());
        let batches =
            std::iter::from_fn(move || receiver.recv().map_err(abandoned).transpose()).fuse();
        let (batches, own) = (RecordBatchIterator::new(batches, schema.clone()), keywords.clone());
        let write = move || spq_allocator::bounded(|| own.write(batches, geometry, &path));
        let thread = std::thread::Builder::new().spawn(write)?;
        Ok(Writing { schema, keywords, rows: Some(sender), thread: Some(thread) })
    }

    fn outcome(&mut self) -> Result<()> {
        self.rows = None;
        let thread = self.thread.take().context("the writer has failed")?;
        thread
            .join()
            .map_err(|_| anyhow!("the writer's thread panicked"))?
            .map(|report| warn(report.warnings))
            .map_err(explained)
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
