//! A row group's columns in bands, which are decoded side by side.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};
use parquet::basic::{Encoding, Type};
use parquet::file::metadata::ColumnChunkMetaData;
use spq_columns::batch_of;
use spq_storage::{Pipeline, contain_panic};

use crate::interface::Batches;
use crate::table::stash::{Kept, Stash};
use crate::{Error, Result};

/// About what a chunk decodes to.
pub(super) fn decoded_bytes(chunk: &ColumnChunkMetaData) -> f64 {
    let unencoded = chunk.unencoded_byte_array_data_bytes().unwrap_or(0);
    chunk.uncompressed_size().max(unencoded) as f64 + 8.0 * chunk.num_values() as f64
}

/// Whether a chunk is mostly keys to a dictionary of values whose lengths the footer does not give.
pub(super) fn may_unfold(chunk: &ColumnChunkMetaData) -> bool {
    chunk.column_type() == Type::BYTE_ARRAY
        && chunk.unencoded_byte_array_data_bytes().is_none()
        && chunk
            .encodings()
            .any(|own| matches!(own, Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY))
        && chunk.uncompressed_size() / 64 < chunk.num_values()
}

/// About what a chunk's reader holds: a dictionary, a page and a decompressor.
pub(super) fn resident_bytes(chunk: &ColumnChunkMetaData) -> f64 {
    (chunk.uncompressed_size().clamp(0, 2 << 20) + (64 << 10)) as f64
}

/// Neighbours that together weigh at most `most`, unless one does alone.
pub(super) fn split(columns: &[usize], most: f64, weight: impl Fn(usize) -> f64) -> Vec<&[usize]> {
    let (mut bands, mut start, mut filled) = (Vec::new(), 0, 0.0);
    for (end, own) in columns.iter().map(|&column| weight(column)).enumerate() {
        if end > start && filled + own > most {
            bands.push(&columns[start..end]);
            (start, filled) = (end, 0.0);
        }
        filled += own;
    }
    bands.push(&columns[start..]);
    bands
}

/// Batches of the same rows, as one.
fn joined(parts: Vec<RecordBatch>, schema: &mut Option<SchemaRef>) -> Result<RecordBatch> {
    let fields = || parts.iter().flat_map(|part| part.schema_ref().fields().iter().cloned());
    let schema =
        schema.get_or_insert_with(|| Schema::new(fields().collect::<Vec<_>>()).into()).clone();
    let rows = parts[0].num_rows();
    Ok(batch_of(schema, parts.into_iter().flat_map(|part| part.into_parts().1).collect(), rows)?)
}

/// Each band makes its next batch while the caller has the last.
pub(super) fn side_by_side(bands: Vec<Batches>, threads: usize) -> Batches {
    let (mut jobs, mut schema, count) = (Pipeline::new(threads, false), None, bands.len());
    let job = |mut band: Batches| move || (contain_panic(|| band.next().transpose()), band);
    bands.into_iter().for_each(|band| jobs.push(job(band)));
    let mut next = move || {
        let mut parts = Vec::new();
        while parts.len() < count {
            let Some((part, band)) = jobs.pop() else { return Ok(None) };
            let Some(part) = part? else { return Ok(None) };
            parts.push(part);
            jobs.push(job(band));
        }
        joined(parts, &mut schema).map(Some)
    };
    Box::new(std::iter::from_fn(move || next().transpose()))
}

/// Decodes a few bands at a time into `memory` and then temporary files, for a table so wide that a page
/// of each column would not fit.
pub(super) fn in_turns(bands: Vec<Batches>, at_once: usize, memory: usize) -> Result<Batches> {
    let (stash, mut jobs) = (Arc::new(Stash::new(memory)), Pipeline::new(at_once, false));
    let count = bands.len();
    for band in bands {
        let stash = stash.clone();
        let keep = move |part: Result<RecordBatch>| {
            let (schema, arrays, _) = part?.into_parts();
            Ok((schema, stash.keep(arrays)?))
        };
        jobs.push(move || contain_panic(|| band.map(keep).collect::<Result<Vec<_>>>()));
    }
    let replay = |kept: Option<Result<Vec<(SchemaRef, Kept)>>>| {
        let (kept, stash) =
            (kept.ok_or_else(|| Error::data("a decoding thread was lost"))??, stash.clone());
        let part = move |(schema, kept)| Ok(RecordBatch::try_new(schema, stash.take(kept)?)?);
        Ok(Box::new(kept.into_iter().map(part)) as Batches)
    };
    Ok(side_by_side((0..count).map(|_| replay(jobs.pop())).collect::<Result<_>>()?, at_once))
}
