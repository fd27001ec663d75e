//! What follows the header: the index, and the features in its order.

use std::io::Write;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use flatbuffers::FlatBufferBuilder;
use flatgeobuf::packed_r_tree::{NodeItem, PackedRTree, calc_extent};
use flatgeobuf::{Feature, FeatureArgs};
use geoschema::{Bbox, Columns, Dims};
use rayon::prelude::*;
use spq_storage::{Spot, in_order};
use tracing::trace_span;

use super::shape;
use crate::files::Output;
use crate::interface::Layer;
use crate::table::spool::Spool;
use crate::table::stash::{Claim, Stash};
use crate::{Error, Result};

/// Features are put in order in tasks of about this size.
const TASK_BYTES: u64 = 1 << 20;
const TASKS_AHEAD: usize = 16;

/// Some features' bytes, and each one's box and end in them.
fn encode(
    layer: &Layer,
    dims: Dims,
    columns: &Columns,
    arrays: &[ArrayRef],
) -> (Vec<u8>, Vec<(Bbox, u64)>) {
    layer.warn_of_empties("FlatGeobuf", columns);
    let data: Vec<_> =
        arrays.iter().map(|array| (array.to_data(), array.as_binary_opt::<i64>())).collect();
    let (mut builder, mut properties, mut scratch) =
        (FlatBufferBuilder::new(), Vec::new(), Vec::new());
    let room = 8 * dims.size() * columns.x().len() + 64 * columns.as_raw().coord_offsets.len();
    let (mut bytes, mut features) = (Vec::with_capacity(room), Vec::with_capacity(columns.len()));
    for (row, geometry) in columns.iter().enumerate() {
        properties.clear();
        for ((data, texts), column) in
            data.iter().zip(0..=u16::MAX).filter(|((data, _), _)| data.is_valid(row))
        {
            properties.extend(column.to_le_bytes());
            if let Some(texts) = texts {
                properties.extend((texts.value_length(row) as u32).to_le_bytes());
                properties.extend_from_slice(texts.value(row));
            } else if let Some(width) = data.data_type().primitive_width() {
                properties.extend_from_slice(
                    &data.buffers()[0][(data.offset() + row) * width..][..width],
                );
            }
        }
        let geometry = geometry.filter(|geometry| !geometry.is_empty());
        builder.reset();
        let args = FeatureArgs {
            geometry: geometry
                .map(|geometry| shape::build(&mut builder, geometry, dims, &mut scratch)),
            properties: (!properties.is_empty()).then(|| builder.create_vector(&properties)),
            columns: None,
        };
        let feature = Feature::create(&mut builder, &args);
        builder.finish_size_prefixed(feature, None);
        bytes.extend_from_slice(builder.finished_data());
        features
            .push((geometry.map_or(Bbox::EMPTY, |geometry| geometry.bbox()), bytes.len() as u64));
    }
    (bytes, features)
}

pub(super) fn write_as_given(mut spool: Spool, layer: &Layer, output: &mut Output) -> Result<()> {
    let dims = spool.dims();
    spool.replay(
        |_, _, columns, arrays| Ok(encode(layer, dims, &columns, arrays).0),
        |bytes| Ok(output.write_all(&bytes)?),
    )
}

/// Encoded features that wait for their order.
enum Waiting {
    Held { bytes: Vec<u8>, _claim: Claim },
    Shelved(Spot),
}

#[derive(Clone, Copy)]
struct Place {
    part: u32,
    len: u32,
    start: u64,
}

fn gather(places: &[Place], parts: &[Waiting], stash: &Stash) -> Result<Vec<u8>> {
    let _parallel = trace_span!("gather").entered();
    let mut all = Vec::with_capacity(places.iter().map(|place| place.len as usize).sum());
    let follows = |a: &Place, b: &Place| (a.part, a.start + u64::from(a.len)) == (b.part, b.start);
    for run in places.chunk_by(follows) {
        let (start, len) =
            (run[0].start, run.iter().map(|place| u64::from(place.len)).sum::<u64>());
        match &parts[run[0].part as usize] {
            Waiting::Held { bytes, .. } => {
                all.extend_from_slice(&bytes[start as usize..][..len as usize])
            }
            Waiting::Shelved(spot) => {
                all.extend_from_slice(&stash.shelf.get(&spot.part(start..start + len))?)
            }
        }
    }
    Ok(all)
}

pub(super) fn write_indexed(mut spool: Spool, layer: &Layer, output: &mut Output) -> Result<()> {
    let (dims, rows) = (spool.dims(), spool.rows as usize);
    let (mut parts, mut boxes, mut places) =
        (Vec::new(), Vec::with_capacity(rows), Vec::with_capacity(rows));
    let keep = |stash: &Stash, _, columns: Columns, arrays: &[ArrayRef]| {
        let (mut bytes, features) = encode(layer, dims, &columns, arrays);
        bytes.shrink_to_fit();
        Ok(match stash.claim(bytes.len()) {
            Some(_claim) => (Waiting::Held { bytes, _claim }, features),
            None => (Waiting::Shelved(stash.shelf.put(&bytes)?), features),
        })
    };
    spool.replay(keep, |(part, features)| {
        let mut start = 0;
        for (bbox, end) in features {
            boxes.push(bbox.to_array());
            places.push(Place { part: parts.len() as u32, len: (end - start) as u32, start });
            start = end;
        }
        parts.push(part);
        Ok(())
    })?;

    let parallel = trace_span!("sort").entered();
    let order = sfc::order(&boxes, sfc::Curve::Hilbert).map_err(Error::data)?;
    let places: Vec<_> = order.par_iter().map(|&row| places[row as usize]).collect();
    let node = |&row: &u32| {
        let [xmin, ymin, xmax, ymax] = boxes[row as usize];
        NodeItem::bounds(xmin, ymin, xmax, ymax)
    };
    let mut nodes: Vec<_> = order.par_iter().map(node).collect();
    drop((parallel, boxes, order));
    let (mut offset, mut ends) = (0, Vec::new());
    for (row, (node, place)) in nodes.iter_mut().zip(&places).enumerate() {
        node.offset = offset;
        offset += u64::from(place.len);
        if offset / TASK_BYTES > node.offset / TASK_BYTES || row + 1 == rows {
            ends.push(row + 1);
        }
    }
    let tree = PackedRTree::build(&nodes, &calc_extent(&nodes), PackedRTree::DEFAULT_NODE_SIZE);
    drop(nodes);
    tree.map_err(Error::data)?.stream_write(output)?;

    let (places, parts, stash) = (&places, &parts, &spool.stash);
    let jobs = [0]
        .iter()
        .chain(&ends)
        .zip(&ends)
        .map(|(&start, &end)| move || gather(&places[start..end], parts, stash));
    rayon::in_place_scope_fifo(|scope| {
        in_order(scope, jobs, TASKS_AHEAD).try_for_each(|bytes| Ok(output.write_all(&bytes?)?))
    })
}
