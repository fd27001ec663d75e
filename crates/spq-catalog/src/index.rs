//! A folder's index: gzipped JSON, with a line for each file. `docs/format.md` describes it.

use std::collections::HashMap;
use std::io::{self, BufReader, Read, Write};
use std::path::Path;

use flate2::{read::GzDecoder, write::GzEncoder};
use geoschema::Bbox;
use geoschema::arrow::primary_column;
use md5::{Digest, Md5};
use serde::{Deserialize, Serialize};
use spq_jobs::concurrently;
use spq_select::{Outline, UNKNOWN_BOX};
use spq_storage::{Error, Found, INDEX_NAME, Listing, ReadStats, Stamp, inside, record_name};

const VERSION: u32 = 1;
/// Tools upload larger files in parts, and the ETag is then not their MD5.
const LARGEST_HASHED: u64 = 8 << 20;
/// Bounds the work on a file that only poses as an index.
const MOST_BYTES: u64 = 1 << 30;

#[derive(Serialize, Deserialize)]
struct Header {
    spq_index: u32,
    /// The number of the commit record that it was made from, or 0.
    #[serde(default)]
    commit: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Entry {
    name: String,
    size: u64,
    /// The file is unchanged if its stamp has one of these.
    tags: Vec<String>,
    rows: u64,
    pub pages: u64,
    bbox: Option<[Option<f64>; 4]>,
    /// The same for files of one format, columns and CRS.
    pub kind: String,
}

impl Entry {
    fn new(
        name: &str,
        file: &Found,
        Stamp { size, tag }: Stamp,
        outline: &Outline,
    ) -> io::Result<Entry> {
        let mut tags = vec![tag];
        // So that the entry still holds once the folder is copied to S3.
        if let Some(path) = file.path().filter(|_| size <= LARGEST_HASHED) {
            tags.push(const_hex::encode(Md5::digest(std::fs::read(path)?)));
        }
        let kind = format!(
            "{} {:?} {:?}",
            outline.format,
            primary_column(&outline.schema),
            outline.schema.fields()
        );
        let bounds = if outline.is_marked { outline.bounds } else { Some(UNKNOWN_BOX) };
        Ok(Entry {
            name: name.to_owned(),
            size,
            tags,
            rows: outline.rows,
            pages: outline.pages,
            bbox: bounds
                .map(|bbox| bbox.to_array().map(|edge| Some(edge).filter(|edge| edge.is_finite()))),
            kind: const_hex::encode(&Md5::digest(kind)[..8]),
        })
    }

    pub(super) fn bounds(&self) -> Option<Bbox> {
        self.bbox.map(|edges| edges.map(|edge| edge.unwrap_or(f64::NAN)).into())
    }

    fn is_true_of(&self, file: &Found) -> bool {
        file.stamp().is_some_and(|Stamp { size, tag }| {
            size == self.size && !tag.is_empty() && self.tags.contains(&tag)
        })
    }
}

/// The entries that are still true, each with its file's position.
fn parse(
    bytes: &[u8],
    folder: &str,
    files: &HashMap<&str, &Found>,
) -> Result<Vec<(usize, Entry)>, String> {
    let damaged = |error: serde_json::Error| format!("it is damaged ({error})");
    let mut json = serde_json::Deserializer::from_reader(BufReader::new(
        GzDecoder::new(bytes).take(MOST_BYTES),
    ));
    if Header::deserialize(&mut json).map_err(damaged)?.spq_index != VERSION {
        return Err("it is from a later release".to_owned());
    }
    let mut entries = Vec::new();
    for entry in json.into_iter::<Entry>() {
        let entry = entry.map_err(damaged)?;
        let file = files.get(&*format!("{folder}{}", entry.name));
        entries.extend(file.filter(|file| entry.is_true_of(file)).map(|file| (file.number, entry)));
    }
    Ok(entries)
}

/// By file: what an index truly says of it. Adds what reading took to `stats`.
pub(super) fn read(
    listing: &Listing,
    stats: &mut ReadStats,
    warnings: &mut Vec<String>,
) -> Vec<Option<Entry>> {
    let files = listing.files.iter().map(|file| (file.name.as_str(), file)).collect();
    let load = |index: &Found| {
        let (bytes, counters) = index.read_all(MOST_BYTES).map_err(|error| error.cause)?;
        let folder = index.name.strip_suffix(INDEX_NAME).unwrap_or_default();
        Ok::<_, String>((parse(&bytes, folder, &files)?, counters))
    };
    let (mut entries, remote) =
        (vec![None; listing.files.len()], listing.indexes.iter().any(Found::is_remote));
    for (index, loaded) in
        listing.indexes.iter().zip(concurrently(listing.indexes.iter().collect(), remote, load))
    {
        match loaded {
            Ok((own, counters)) => {
                own.into_iter().for_each(|(number, entry)| entries[number] = Some(entry));
                counters.add_to(stats);
            }
            Err(cause) => warnings.push(format!(
                "{}: the index is ignored, since {cause}; `spq index` rebuilds it",
                index.name
            )),
        }
    }
    entries
}

/// Writes the index of a folder as it now is, and returns its numbers of files and of rows. Unless it is
/// to be written `afresh`, which also accepts the loss of any file, only files that the old index does not know
/// are opened.
pub fn write_index<E: From<Error> + Send>(
    folder: &Path,
    afresh: bool,
    outline: impl Fn(&Found) -> Result<Outline, E> + Sync,
) -> Result<(usize, u64), E> {
    const MOST_ATTEMPTS: usize = 5;
    if afresh {
        spq_storage::accept_files(folder)?;
    }
    let mut attempts = 0;
    loop {
        let (commit, totals) = write_once(folder, afresh, &outline)?;
        attempts += 1;
        // A later change may have written its index first. Readers on the web have nothing else to go by.
        if commit == 0
            || attempts == MOST_ATTEMPTS
            || spq_storage::exists(&inside(folder, &record_name(commit)))?
        {
            return Ok(totals);
        }
    }
}

/// Also returns the number of the commit record that the index was made from.
fn write_once<E: From<Error> + Send>(
    folder: &Path,
    afresh: bool,
    outline: impl Fn(&Found) -> Result<Outline, E> + Sync,
) -> Result<(u64, (usize, u64)), E> {
    let (path, prefix) = (inside(folder, INDEX_NAME), inside(folder, ""));
    let mut listing = spq_storage::find(&[&prefix])?;
    listing.indexes.retain(|_| !afresh);
    let known = read(&listing, &mut ReadStats::default(), &mut Vec::new());
    let entry = |(file, known): (&Found, Option<Entry>)| {
        let name = file.name.strip_prefix(&*prefix.to_string_lossy()).unwrap_or(&file.name);
        if let Some(known) = known {
            return Ok(Entry { name: name.to_owned(), ..known });
        }
        // Taken first, so that a file which changes meanwhile has a stale stamp and not a stale box.
        let stamp = file.stamp().unwrap_or(Stamp { size: 0, tag: String::new() });
        Entry::new(name, file, stamp, &outline(file)?).map_err(|error| E::from(error.into()))
    };
    let entries = concurrently(
        listing.files.iter().zip(known).collect(),
        listing.files[0].is_remote(),
        entry,
    );
    let entries = entries.into_iter().collect::<Result<Vec<_>, E>>()?;

    let mut destination = spq_storage::create(&path, true)?;
    destination.write(&encode(listing.commit, &entries).map_err(Error::from)?)?;
    destination.commit()?;
    Ok((listing.commit, (entries.len(), entries.iter().map(|entry| entry.rows).sum())))
}

fn encode(commit: u64, entries: &[Entry]) -> io::Result<Vec<u8>> {
    let mut gzip = GzEncoder::new(Vec::new(), flate2::Compression::default());
    writeln!(gzip, "{}", serde_json::to_string(&Header { spq_index: VERSION, commit })?)?;
    for entry in entries {
        writeln!(gzip, "{}", serde_json::to_string(entry)?)?;
    }
    gzip.finish()
}
