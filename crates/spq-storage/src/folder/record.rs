//! A commit record: gzipped JSON, with a header line and then a line for each file. A folder's index has the same
//! shape, so it serves as record 0 of a folder that has no other.

use std::collections::BTreeSet;
use std::io::{self, BufReader, Read, Write};

use flate2::{read::GzDecoder, write::GzEncoder};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const VERSION: u32 = 1;
/// Bounds the work on a file that only poses as a record.
pub(super) const MOST_BYTES: u64 = 1 << 30;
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
}

#[derive(Serialize, Deserialize)]
struct Line<T> {
    name: T,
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
        let text = BufReader::new(GzDecoder::new(bytes).take(MOST_BYTES));
        let mut json = serde_json::Deserializer::from_reader(text);
        let header = Header::deserialize(&mut json).map_err(Error::damaged)?;
        if header.spq_commit != VERSION {
            return Err(Error::io(io::ErrorKind::Unsupported, "it is from a later release"));
        }
        let files = json.into_iter::<Line<String>>().map(|line| line.map(|line| line.name));
        let files = files.collect::<Result<_, _>>().map_err(Error::damaged)?;
        Ok(Record { changes: header.changes, files })
    }

    pub(super) fn encode(self) -> io::Result<Vec<u8>> {
        let mut gzip = GzEncoder::new(Vec::new(), flate2::Compression::default());
        let header = Header { spq_commit: VERSION, changes: self.changes };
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
