//! The end of a block of overviews, which describes the rest. `docs/format.md` specifies it.

use std::collections::HashMap;
use std::io::Read;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use spq_ranges::{Fetched, Step};
use spq_tiles::Grid;

use crate::decode::dataset::Dataset;
use crate::decode::file::OpenFile;
use crate::error::require;
use crate::{Error, ErrorKind, Result, seal};

const VERSION: u32 = 1;
const MAGIC: [u8; 4] = *b"SPQO";
/// The manifest's length, its checksum and the magic.
const TRAILER_BYTES: u64 = 12;
/// A first guess at the bytes of the manifest and the trailer. The coarsest levels lie before them.
pub(crate) const TAIL_BYTES: u64 = 32 << 10;
/// Bounds the work on a file that only poses as overviews.
const MAX_JSON_BYTES: u64 = 256 << 20;

/// What a table's overviews hold.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct OverviewInfo {
    /// The attributes that the levels have.
    pub columns: Vec<String>,
    /// The levels, from the finest. A small table needs none.
    pub levels: Vec<LevelInfo>,
}

impl OverviewInfo {
    /// Its columns, its levels and their size in all, as JSON.
    pub fn to_json(&self) -> serde_json::Value {
        let levels = self
            .levels
            .iter()
            .map(|own| serde_json::json!({ "pixel": own.pixel, "bytes": own.bytes }));
        serde_json::json!({ "columns": self.columns, "bytes": self.bytes(), "levels": Vec::from_iter(levels) })
    }

    /// The size of all levels.
    pub fn bytes(&self) -> u64 {
        self.levels.iter().map(|level| level.bytes).sum()
    }
}

/// One level of a table's overviews.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct LevelInfo {
    /// The size of its pixels, in the data's units.
    pub pixel: f64,
    /// Its size as stored.
    pub bytes: u64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Manifest {
    spq_overviews: u32,
    pub columns: Vec<String>,
    /// The columns in which a merged point has the value of only one of its features.
    pub sampled: Vec<String>,
    /// The box around the vertices that are not wild.
    pub bounds: Option<[f64; 4]>,
    /// The same without the few that lie far from all others.
    pub focus: Option<[f64; 4]>,
    /// From the finest. A level that has both shapes and points is two tables with one exponent.
    pub levels: Vec<Level>,
    pub files: Vec<CoveredFile>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Level {
    pub exponent: i32,
    pub bytes: u64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct CoveredFile {
    /// Its path below the folder. It is empty in a file's own overviews.
    pub name: String,
    /// The checksum in the trailer of its seal, which changes with any of its bytes.
    pub checksum: u32,
    /// Its rows in runs: each run's length, and the exponent of the finest level that may stand for it.
    pub rows: Vec<u64>,
    pub exponents: Vec<i32>,
}

impl CoveredFile {
    /// The runs whose exponents pass a test.
    pub(crate) fn rows_where(&self, passes: impl Fn(i32) -> bool) -> Vec<Range<u64>> {
        let (mut runs, mut start) = (Vec::new(), 0u64);
        for (&rows, &exponent) in self.rows.iter().zip(&self.exponents) {
            runs.extend(passes(exponent).then_some(start..start + rows));
            start += rows;
        }
        runs
    }

    fn is(&self, file: &OpenFile) -> bool {
        file.seal.as_ref().is_some_and(|seal| seal.checksum == self.checksum)
            && self.rows.len() == self.exponents.len()
            && self.rows.iter().try_fold(0u64, |all, &rows| all.checked_add(rows))
                == Some(file.rows())
    }
}

impl Manifest {
    /// The manifest and the trailer.
    pub(crate) fn encode(mut self) -> Result<Vec<u8>> {
        self.spq_overviews = VERSION;
        let mut bytes = zstd::bulk::compress(&serde_json::to_vec(&self).map_err(Error::data)?, 9)?;
        let words = [bytes.len() as u32, crc32fast::hash(&bytes)];
        bytes.extend(words.map(u32::to_le_bytes).as_flattened().iter().chain(&MAGIC));
        Ok(bytes)
    }
}

/// A manifest, and where its levels lie in the file that holds them.
#[derive(Debug, Clone)]
pub(crate) struct Block {
    pub manifest: Manifest,
    /// The bytes of the whole block, and of each level.
    pub bytes: Range<u64>,
    pub levels: Vec<Range<u64>>,
    /// For each of the manifest's files: its position in the dataset, once the block is [bound](Self::bind).
    pub positions: Vec<usize>,
}

impl Block {
    /// Parses the block that ends at `end`, or asks for more of it.
    pub(crate) fn parse(fetched: &Fetched, end: u64) -> Result<Step<Block>> {
        if !fetched.has(end.saturating_sub(TRAILER_BYTES)..end) {
            return Ok(Step::needs(end.saturating_sub(TAIL_BYTES)..end));
        }
        let trailer = fetched.get(end.saturating_sub(TRAILER_BYTES)..end)?;
        let &[length, checksum, MAGIC] = trailer.as_chunks::<4>().0 else {
            return Err(Error::damaged("its overviews have no trailer"));
        };
        let too_long = || Error::damaged("its overviews are longer than the file");
        let stop = end - TRAILER_BYTES;
        let mut start = stop.checked_sub(u32::from_le_bytes(length).into()).ok_or_else(too_long)?;
        if !fetched.has(start..stop) {
            return Ok(Step::needs(start..stop));
        }
        let (stored, mut json) = (fetched.get(start..stop)?, Vec::new());
        seal::check(&stored, u32::from_le_bytes(checksum), "the overviews' manifest")?;
        let invalid = |error: &dyn std::fmt::Display| {
            Error::damaged(format!("the overviews' manifest is invalid: {error}"))
        };
        let decoder = zstd::Decoder::with_buffer(&stored[..]);
        decoder
            .and_then(|own| own.take(MAX_JSON_BYTES).read_to_end(&mut json))
            .map_err(|error| invalid(&error))?;
        let manifest: Manifest = serde_json::from_slice(&json).map_err(|error| invalid(&error))?;
        if manifest.spq_overviews != VERSION {
            return Err(Error::new(
                ErrorKind::NewerVersion,
                "its overviews are from a later release",
            ));
        }
        let mut levels = Vec::new();
        for level in manifest.levels.iter().rev() {
            let end = start;
            start = end.checked_sub(level.bytes).ok_or_else(too_long)?;
            levels.insert(0, start..end);
        }
        let exponents = || manifest.levels.iter().map(|level| level.exponent);
        let are_in_order =
            exponents().is_sorted() && exponents().all(|own| Grid::EXPONENTS.contains(&own));
        require(are_in_order, "the overviews' levels are out of order")?;
        Ok(Step::Ready(Block { manifest, bytes: start..end, levels, positions: Vec::new() }))
    }

    /// The block as that of one file's own bytes.
    pub(crate) fn bind_to_file(self, file: &OpenFile) -> Result<Block> {
        let fits = matches!(&self.manifest.files[..], [only] if only.is(file));
        require(fits, "its overviews are those of another file")?;
        Ok(Block { positions: vec![file.position], ..self })
    }

    /// The block as that of the folder whose files' names start with `prefix`. It is `None` if the block is stale,
    /// because one of its files is not in the dataset or has changed.
    pub(crate) fn bind(self, dataset: &Dataset, prefix: &str) -> Option<Block> {
        let files =
            dataset.files.iter().filter_map(|file| Some((file.name().strip_prefix(prefix)?, file)));
        let mut files: HashMap<_, _> = files.collect();
        let position = |own: &CoveredFile| {
            Some(files.remove(&*own.name).filter(|file| own.is(file))?.position)
        };
        let positions = self.manifest.files.iter().map(position).collect::<Option<_>>()?;
        Some(Block { positions, ..self })
    }
}

/// What all the blocks have, or `None` if there are none.
pub(crate) fn describe<'a>(blocks: impl Iterator<Item = &'a Block>) -> Option<OverviewInfo> {
    let (mut columns, mut levels) =
        (None::<Vec<String>>, std::collections::BTreeMap::<i32, u64>::new());
    for Block { manifest, .. } in blocks {
        columns
            .get_or_insert_with(|| manifest.columns.clone())
            .retain(|name| manifest.columns.contains(name));
        manifest
            .levels
            .iter()
            .for_each(|level| *levels.entry(level.exponent).or_default() += level.bytes);
    }
    let level = |(exponent, bytes)| LevelInfo { pixel: Grid::new(exponent).pixel(), bytes };
    Some(OverviewInfo { columns: columns?, levels: levels.into_iter().map(level).collect() })
}
