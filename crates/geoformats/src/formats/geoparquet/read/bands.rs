//! A row group's columns in bands, which are decoded side by side.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};
use parquet::basic::{Encoding, Type};
use parquet::file::metadata::ColumnChunkMetaData;
use spq_columns::{Part, Unit, batch_of};
use spq_jobs::OrderedQueue;
use spq_storage::contain_panic;

use crate::interface::Batches;
use crate::table::stash::{Kept, Stash};
use crate::{Error, Result};

/// Whether a chunk's dictionary makes it `bytes` larger as it is decoded or, where the footer does not say,
/// whether it is mostly keys to one.
pub(super) fn may_unfold(chunk: &ColumnChunkMetaData, bytes: usize) -> bool {
    let (stored, unencoded) = (chunk.uncompressed_size(), chunk.unencoded_byte_array_data_bytes());
    chunk.column_type() == Type::BYTE_ARRAY
        && chunk
            .encodings()
            .any(|own| matches!(own, Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY))
        && unencoded.map_or(stored / 64 < chunk.num_values(), |all| {
            all.saturating_sub(stored) > bytes as i64
        })
}

/// About what a chunk's reader holds: a dictionary, a page and a decompressor.
pub(super) fn resident_bytes(chunk: &ColumnChunkMetaData) -> f64 {
    (chunk.uncompressed_size().clamp(0, 2 << 20) + (64 << 10)) as f64
}

/// Some neighbouring units' batches.
pub(super) struct Band {
    pub batches: Batches,
    /// That of its first unit.
    pub shared: usize,
}

/// Neighbours that together weigh at most `most`, unless one does alone.
pub(super) fn split<'a>(units: &'a [Unit], weights: &[f64], most: f64) -> Vec<&'a [Unit]> {
    spq_columns::group_by_weight(weights.iter().copied(), most)
        .into_iter()
        .map(|band| &units[band])
        .collect()
}

/// Batches of the same rows, as one.
fn joined(
    batches: Vec<(RecordBatch, usize)>,
    schema: &mut Option<SchemaRef>,
) -> Result<RecordBatch> {
    let rows = batches[0].0.num_rows();
    let parts: Vec<_> =
        batches.into_iter().flat_map(|(batch, shared)| Part::of_batch(batch, shared)).collect();
    let (fields, arrays): (Vec<_>, _) =
        Part::join(&parts)?.into_iter().map(|part| (part.field, part.array)).unzip();
    Ok(batch_of(schema.get_or_insert_with(|| Schema::new(fields).into()).clone(), arrays, rows)?)
}

/// Each band makes its next batch while the caller has the last.
pub(super) fn side_by_side(bands: Vec<Band>, threads: usize) -> Batches {
    let (mut jobs, mut schema, count) = (OrderedQueue::new(threads), None, bands.len());
    let job = |mut band: Band| move || (contain_panic(|| band.batches.next().transpose()), band);
    bands.into_iter().for_each(|band| jobs.push(job(band)));
    let mut next = move || {
        let mut parts = Vec::new();
        while parts.len() < count {
            let Some((part, band)) = jobs.pop() else { return Ok(None) };
            let Some(part) = part? else { return Ok(None) };
            parts.push((part, band.shared));
            jobs.push(job(band));
        }
        joined(parts, &mut schema).map(Some)
    };
    Box::new(std::iter::from_fn(move || next().transpose()))
}

/// Decodes a few bands at a time into `memory` and then temporary files, for a table so wide that a page
/// of each column would not fit.
pub(super) fn in_turns(bands: Vec<Band>, at_once: usize, memory: usize) -> Result<Batches> {
    let (stash, mut jobs) = (Arc::new(Stash::new(memory)), OrderedQueue::new(at_once));
    let shared: Vec<_> = bands.iter().map(|band| band.shared).collect();
    for band in bands {
        let stash = stash.clone();
        let keep = move |part: Result<RecordBatch>| {
            let (schema, arrays, _) = part?.into_parts();
            Ok((schema, stash.keep(arrays)?))
        };
        jobs.push(move || contain_panic(|| band.batches.map(keep).collect::<Result<Vec<_>>>()));
    }
    let replay = |kept: Option<Result<Vec<(SchemaRef, Kept)>>>, shared| {
        let (kept, stash) =
            (kept.ok_or_else(|| Error::data("a decoding thread was lost"))??, stash.clone());
        let part = move |(schema, kept)| Ok(RecordBatch::try_new(schema, stash.take(kept)?)?);
        Ok(Band { batches: Box::new(kept.into_iter().map(part)), shared })
    };
    let bands = shared.into_iter().map(|shared| replay(jobs.pop(), shared));
    Ok(side_by_side(bands.collect::<Result<_>>()?, at_once))
}
