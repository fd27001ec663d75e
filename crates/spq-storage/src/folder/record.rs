//! A commit record: gzipped JSON, with a header line and then a line for each file. A folder's index has the same
//! shape, so it serves as record 0 of a folder that has no other.

use std::collections::BTreeSet;
use std::io::{self, BufReader, Read, Write};

use flate2::{read::GzDecoder, write::GzEncoder};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const VERSION: u32 = 1;
/// Bounds the work on a file that only poses as a record.
pub(crate) const MOST_BYTES: u64 = 1 << 30;
/// A change that was stopped can still learn its fate after this many others have ended.
const REMEMBERED_CHANGES: usize = 100;

/// How a change ended.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Outcome {
    pub token: String,
    /// False if another change found its process dead, and gave it up.
    pub applied: bool,
    /// The files that it replaced. Readers skip them for as long as its marker exists.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub removed: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct Header {
    #[serde(alias = "spq_index")]
    spq_commit: u32,
    #[serde(default)]
    changes: Vec<Outcome>,
    /// In an index: the number of the record that it was made from.
    #[serde(default, skip_serializing)]
    commit: u64,
}

#[derive(Serialize, Deserialize)]
struct Line<T> {
    name: T,
}

/// A file's line in an index, or with no more than its name in a record.
#[derive(Deserialize)]
#[cfg_attr(not(feature = "object-store"), allow(dead_code))]
pub(crate) struct PublishedFile {
    pub name: String,
    pub size: Option<u64>,
    #[serde(default)]
    pub tags: Vec<String>,
}

/// What an index or a record says to someone who cannot list its folder.
#[cfg_attr(not(feature = "object-store"), allow(dead_code))]
pub(crate) struct Published {
    pub commit: u64,
    pub files: Vec<PublishedFile>,
}

fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<(Header, Vec<T>)> {
    let text = BufReader::new(GzDecoder::new(bytes).take(MOST_BYTES));
    let mut json = serde_json::Deserializer::from_reader(text);
    let header = Header::deserialize(&mut json).map_err(Error::damaged)?;
    if header.spq_commit != VERSION {
        return Err(Error::io(io::ErrorKind::Unsupported, "it is from a later release"));
    }
    Ok((header, json.into_iter().collect::<Result<_, _>>().map_err(Error::damaged)?))
}

impl Published {
    #[cfg_attr(not(feature = "object-store"), allow(dead_code))]
    pub(crate) fn parse(bytes: &[u8]) -> Result<Published> {
        parse(bytes).map(|(header, files)| Published { commit: header.commit, files })
    }
}

#[derive(Default)]
pub(super) struct Record {
    /// The latest changes, oldest first.
    pub changes: Vec<Outcome>,
    /// The paths of the files that the folder should have.
    pub files: BTreeSet<String>,
}

impl Record {
    pub(super) fn parse(bytes: &[u8]) -> Result<Record> {
        let (header, lines) = parse::<Line<String>>(bytes)?;
        Ok(Record {
            changes: header.changes,
            files: lines.into_iter().map(|line| line.name).collect(),
        })
    }

    pub(super) fn encode(self) -> io::Result<Vec<u8>> {
        let mut gzip = GzEncoder::new(Vec::new(), flate2::Compression::default());
        let header = Header { spq_commit: VERSION, changes: self.changes, commit: 0 };
        writeln!(gzip, "{}", serde_json::to_string(&header)?)?;
        for name in &self.files {
            writeln!(gzip, "{}", serde_json::to_string(&Line { name })?)?;
        }
        gzip.finish()
    }

    pub(super) fn outcome(&self, token: &str) -> Option<&Outcome> {
        self.changes.iter().find(|change| change.token == token)
    }

    /// The outcomes that the next record must repeat: the latest, and those whose markers still exist.
    pub(super) fn carried(&self, has_marker: impl Fn(&str) -> bool) -> Vec<Outcome> {
        let forgotten = self.changes.len().saturating_sub(REMEMBERED_CHANGES);
        let mut carried = Vec::new();
        for (position, change) in self.changes.iter().enumerate() {
            if has_marker(&change.token) {
                carried.push(change.clone());
            } else if position >= forgotten {
                carried.push(Outcome { removed: Vec::new(), ..change.clone() });
            }
        }
        carried
    }
}
