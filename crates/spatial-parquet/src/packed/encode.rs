//! One page of geometry, to bytes.

use std::ops::Range;

use fpdelta::auto::seekable;
use fpdelta::{ints, paper};
use geoschema::{Columns, RawColumns};
use spq_columns::put_varint;
use spq_select::Edges;

use super::blocks;
use super::page::{Coding, TypeRuns, has_shape, implied_parts, polygon_rows, rows_where};
use crate::{Bbox, Error, Result};

fn lengths(offsets: &[u32]) -> impl Iterator<Item = u32> {
    offsets.iter().zip(&offsets[1..]).map(|(start, end)| end - start)
}

fn lengths_of(offsets: &[u32], rows: impl Iterator<Item = Range<usize>>) -> Vec<u32> {
    let mut all = Vec::new();
    rows.for_each(|rows| all.extend(lengths(&offsets[rows.start..=rows.end])));
    all
}

/// The sections of integers.
fn counts(raw: &RawColumns, runs: &TypeRuns, coding: Coding) -> Vec<Vec<u32>> {
    let part_counts =
        lengths_of(&raw.part_offsets, rows_where(runs, |code| implied_parts(code).is_none()));
    let are_implied = coding == Coding::Blocks
        && lengths(&raw.coord_offsets).fold(true, |all, own| all & (own == 1));
    let part_lengths = if are_implied { Vec::new() } else { lengths(&raw.coord_offsets).collect() };
    let shaped = rows_where(runs, has_shape).map(|rows| rows.len()).sum();
    if shaped == 0 {
        return vec![part_counts, part_lengths];
    } else if raw.shapes.is_empty() {
        return vec![part_counts, part_lengths, vec![0; shaped], Vec::new()];
    }
    // Ring counts are nearly all 1, where their running sums are all different.
    let mut shapes = raw.shapes.clone();
    for row in polygon_rows(runs) {
        let ends =
            &mut shapes[raw.shape_offsets[row] as usize..raw.shape_offsets[row + 1] as usize];
        (1..ends.len()).rev().for_each(|index| ends[index] -= ends[index - 1]);
    }
    vec![
        part_counts,
        part_lengths,
        lengths_of(&raw.shape_offsets, rows_where(runs, has_shape)),
        shapes,
    ]
}

/// The page and its box. `blocks` has the rows of each block, which only [`Coding::Blocks`] keeps.
pub(crate) fn page(
    columns: &Columns,
    blocks: &[u32],
    coding: Coding,
    edges: Edges,
) -> Result<(Vec<u8>, Bbox)> {
    let (raw, mut out) = (columns.as_raw(), vec![coding as u8]);
    let (mut cuts, mut boxes, mut row) = (vec![0], Vec::new(), 0);
    for &rows in blocks {
        boxes.push(edges.bbox_of_rows(columns, row..row + rows as usize));
        row += rows as usize;
        cuts.push(raw.coord_offsets[raw.part_offsets[row] as usize]);
    }
    let bbox = boxes.iter().fold(Bbox::EMPTY, |all, own| all.union(own));
    if coding == Coding::Blocks {
        let section = blocks::encode(blocks, &boxes);
        put_varint(&mut out, section.len() as u64);
        out.extend(section);
    }

    let mut runs = TypeRuns::new();
    for same in raw.types.chunk_by(|a, b| a == b) {
        let start = runs.last().map_or(0, |(_, rows)| rows.end);
        runs.push((same[0], start..start + same.len()));
        out.push(same[0]);
        put_varint(&mut out, same.len() as u64);
    }
    let mut section = Vec::with_capacity(raw.x.len() * 4);
    let mut put = |encode: &dyn Fn(&mut Vec<u8>) -> Result<(), fpdelta::Error>| {
        section.clear();
        encode(&mut section).map_err(Error::data)?;
        put_varint(&mut out, section.len() as u64);
        out.extend_from_slice(&section);
        Ok::<(), Error>(())
    };
    for numbers in counts(raw, &runs, coding) {
        put(&|out| {
            ints::encode(&numbers, out);
            Ok(())
        })?;
    }

    // Each part is a run, unless there are as many parts as vertices: points follow on from each other.
    let whole = [0, raw.x.len() as u32];
    let runs =
        if raw.coord_offsets.len() - 1 == raw.x.len() { &whole[..] } else { &raw.coord_offsets };
    if coding == Coding::Blocks {
        put(&|out| seekable::encode_xy(&raw.x, &raw.y, runs, &cuts, out))?;
    }
    let first_single = if coding == Coding::FpDelta { 0 } else { 2 };
    for axis in [&raw.x, &raw.y, &raw.z, &raw.m].into_iter().skip(first_single) {
        put(&|out| {
            match coding {
                _ if axis.is_empty() => {}
                Coding::FpDelta => paper::encode(axis, out),
                _ => seekable::encode(axis, runs, &cuts, out)?,
            }
            Ok(())
        })?;
    }
    Ok((out, bbox))
}
