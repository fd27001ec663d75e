//! Splits a row group's leaves into groups, which are decoded side by side.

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
pub(super) fn may_expand(chunk: &ColumnChunkMetaData, bytes: usize) -> bool {
    let (stored, unencoded) = (chunk.uncompressed_size(), chunk.unencoded_byte_array_data_bytes());
    chunk.column_type() == Type::BYTE_ARRAY
        && chunk
            .encodings()
            .any(|own| matches!(own, Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY))
        && unencoded.map_or(stored / 64 < chunk.num_values(), |all| {
            all.saturating_sub(stored) > bytes as i64
        })
}

/// About how many bytes a chunk's reader holds: a dictionary, a page and a decompressor.
pub(super) fn resident_bytes(chunk: &ColumnChunkMetaData) -> f64 {
    (chunk.uncompressed_size().clamp(0, 2 << 20) + (64 << 10)) as f64
}

/// The batches of one group of neighbouring leaves.
pub(super) struct LeafBatches {
    pub batches: Batches,
    /// The `shared` of its first unit, by which its columns are joined to those before.
    pub shared: usize,
}

/// Groups neighbouring units so that each group weighs at most `most`, unless it is a single unit.
pub(super) fn split<'a>(units: &'a [Unit], weights: &[f64], most: f64) -> Vec<&'a [Unit]> {
    spq_columns::group_by_weight(weights.iter().copied(), most)
        .into_iter()
        .map(|group| &units[group])
        .collect()
}

/// Joins batches that hold different leaves of the same rows.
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

/// Each group makes its next batch while the caller has the last.
pub(super) fn side_by_side(groups: Vec<LeafBatches>, threads: usize) -> Batches {
    let (mut jobs, mut schema, count) = (OrderedQueue::new(threads), None, groups.len());
    let job = |mut group: LeafBatches| {
        move || (contain_panic(|| group.batches.next().transpose()), group)
    };
    groups.into_iter().for_each(|group| jobs.push(job(group)));
    let mut next = move || {
        let mut parts = Vec::new();
        while parts.len() < count {
            let Some((part, group)) = jobs.pop() else { return Ok(None) };
            let Some(part) = part? else { return Ok(None) };
            parts.push((part, group.shared));
            jobs.push(job(group));
        }
        joined(parts, &mut schema).map(Some)
    };
    Box::new(std::iter::from_fn(move || next().transpose()))
}

/// Decodes a few groups at a time into `stash`, for a table so wide that a page of each column would not fit.
pub(super) fn spilling(groups: Vec<LeafBatches>, at_once: usize, stash: Stash) -> Result<Batches> {
    let (stash, mut jobs) = (Arc::new(stash), OrderedQueue::new(at_once));
    let shared: Vec<_> = groups.iter().map(|group| group.shared).collect();
    for group in groups {
        let stash = stash.clone();
        let keep = move |part: Result<RecordBatch>| {
            let (schema, arrays, _) = part?.into_parts();
            Ok((schema, stash.keep(arrays)?))
        };
        jobs.push(move || contain_panic(|| group.batches.map(keep).collect::<Result<Vec<_>>>()));
    }
    let replay = |kept: Option<Result<Vec<(SchemaRef, Kept)>>>, shared| {
        let (kept, stash) =
            (kept.ok_or_else(|| Error::data("a decoding thread was lost"))??, stash.clone());
        let part = move |(schema, kept)| Ok(RecordBatch::try_new(schema, stash.take(kept)?)?);
        Ok(LeafBatches { batches: Box::new(kept.into_iter().map(part)), shared })
    };
    let groups = shared.into_iter().map(|shared| replay(jobs.pop(), shared));
    Ok(side_by_side(groups.collect::<Result<_>>()?, at_once))
}
