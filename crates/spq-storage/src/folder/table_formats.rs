//! Delta, Iceberg and Hudi tables. Their folders keep deleted and outdated rows, which only their logs tell apart.

use std::io;

use super::names::split;
use super::store::{Directory, Entry};
use crate::location::is_data_file;
use crate::{Error, Result, concurrently};

const ICEBERG: &str = "an Iceberg";
/// Each format, and the folder in which it keeps its log.
const LOGS: [(&str, &str); 3] =
    [("a Delta", "_delta_log"), ("a Hudi", ".hoodie"), (ICEBERG, "metadata")];

fn refusal(format: &str, folder: &str) -> Error {
    let cause = format!(
        "this is {format} table, whose files hold deleted and outdated rows too; \
         read it with an engine that knows its log, and convert the result"
    );
    Error::io(io::ErrorKind::Unsupported, &cause).in_file(folder.trim_end_matches('/'))
}

/// `metadata` is an ordinary name, so that folder must have one of Iceberg's files.
fn belongs_to_log(format: &str, name: &str) -> bool {
    format != ICEBERG
        || name.trim_end_matches(".gz").ends_with(".metadata.json")
        || name.ends_with("version-hint.text")
}

/// The format and the folder of the table whose log `path` is part of.
fn table_of(path: &str) -> Option<(&'static str, &str)> {
    let mut start = 0;
    for name in path.split('/') {
        let log = LOGS.iter().find(|(_, log)| *log == name);
        if let Some((format, _)) = log.filter(|(format, _)| belongs_to_log(format, path)) {
            return Some((format, &path[..start]));
        }
        start += name.len() + 1;
    }
    None
}

fn is_parquet(file: &Entry) -> bool {
    is_data_file(split(&file.path).1)
}

/// Refuses `files` that lie in a table whose log is among `others`.
pub(super) fn refuse_tables(
    files: &[Entry],
    others: &[Entry],
    name: impl Fn(&str) -> String,
) -> Result<()> {
    let mut tables: Vec<_> = others.iter().filter_map(|entry| table_of(&entry.path)).collect();
    tables.dedup();
    let has_rows =
        |folder: &str| files.iter().any(|file| file.path.starts_with(folder) && is_parquet(file));
    match tables.into_iter().find(|(_, folder)| has_rows(folder)) {
        Some((format, folder)) => Err(refusal(format, &name(folder))),
        None => Ok(()),
    }
}

/// Refuses a partition of such a table, or Iceberg's `data` folder. `names` lead to the folder from the top.
pub(crate) fn refuse_enclosing_table(
    store: &dyn Directory,
    names: &[String],
    files: &[Entry],
) -> Result<()> {
    let partitions = names.iter().rev().take_while(|name| name.contains('=')).count();
    let in_data = names.iter().rev().nth(partitions).is_some_and(|name| name == "data");
    let levels = |format: &str| match format {
        ICEBERG if in_data => partitions + 1,
        ICEBERG => 0,
        _ => partitions,
    };
    let has_parquet = files.iter().any(is_parquet);
    let logs = LOGS.into_iter().filter(|(format, _)| has_parquet && levels(format) > 0);
    let check = |(format, log): (&str, &str)| {
        let table = "../".repeat(levels(format));
        match store.peek(&format!("{table}{log}")).iter().any(|name| belongs_to_log(format, name)) {
            true => Err(refusal(&format!("part of {format}"), &store.name(""))),
            false => Ok(()),
        }
    };
    let is_remote = files.iter().any(|entry| entry.file.is_remote());
    concurrently(logs.collect(), is_remote, check).into_iter().collect()
}
