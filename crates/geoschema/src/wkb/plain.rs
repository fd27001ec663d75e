//! WKB of the usual rows, straight from the arrays: in two dimensions, with no collection and no empty point.

use std::ops::Range;

use crate::raw::span;
use crate::{Kind, RawColumns};

const POINT: u8 = Kind::Point as u8;
const LINE: u8 = Kind::LineString as u8;
const POLYGON: u8 = Kind::Polygon as u8;
const POINTS: u8 = Kind::MultiPoint as u8;
const LINES: u8 = Kind::MultiLineString as u8;
const POLYGONS: u8 = Kind::MultiPolygon as u8;
/// Vertices are copied so many at a time, and what is copied in excess is written over.
const GROUP: usize = 8;

/// A bound on the bytes that [`write`] touches, if it can take these rows.
pub(super) fn room(raw: &RawColumns, rows: Range<usize>) -> Option<usize> {
    let parts = raw.part_offsets[rows.start] as usize..raw.part_offsets[rows.end] as usize;
    let ends = &raw.coord_offsets[parts.start..=parts.end];
    let types = &raw.types[rows.clone()];
    let has = |code: u8| types.contains(&code);
    let has_empty_part =
        || ends.array_windows().fold(false, |any, [start, end]| any | (start == end));
    if types.iter().fold(0, |most, &code| most.max(code)) > POLYGONS
        || (has(POINT) || has(POINTS)) && has_empty_part()
    {
        return None;
    }
    let polygons = if raw.shapes.is_empty() {
        0
    } else {
        raw.shape_offsets[rows.end] - raw.shape_offsets[rows.start]
    };
    let vertices = (ends[parts.len()] - ends[0]) as usize;
    Some(
        9 * (rows.len() + polygons as usize)
            + if has(LINES) { 9 } else { 5 } * parts.len()
            + 16 * (vertices + GROUP),
    )
}

struct Writer<'a> {
    raw: &'a RawColumns,
    out: &'a mut [u8],
    at: usize,
}

#[inline(always)]
fn put_pairs(out: &mut [u8], x: &[f64], y: &[f64]) {
    for (pair, (x, y)) in out.as_chunks_mut().0.as_chunks_mut().0.iter_mut().zip(x.iter().zip(y)) {
        *pair = [x.to_le_bytes(), y.to_le_bytes()];
    }
}

impl Writer<'_> {
    #[inline(always)]
    fn put<const N: usize>(&mut self, bytes: [u8; N]) {
        self.out[self.at..self.at + N].copy_from_slice(&bytes);
        self.at += N;
    }

    #[inline(always)]
    fn header(&mut self, code: u8, count: usize) {
        let [a, b, c, d] = (count as u32).to_le_bytes();
        self.put([1, code, 0, 0, 0, a, b, c, d]);
    }

    #[inline(always)]
    fn points(&mut self, parts: Range<usize>) {
        let own = self.raw.coord_offsets[parts.start] as usize
            ..self.raw.coord_offsets[parts.end] as usize;
        let points = self.out[self.at..][..21 * own.len()].as_chunks_mut::<21>().0;
        self.at += 21 * own.len();
        for (wkb, (x, y)) in
            points.iter_mut().zip(self.raw.x[own.clone()].iter().zip(&self.raw.y[own]))
        {
            wkb[..8].copy_from_slice(&[1, POINT, 0, 0, 0, 0, 0, 0]);
            wkb[5..13].copy_from_slice(&x.to_le_bytes());
            wkb[13..].copy_from_slice(&y.to_le_bytes());
        }
    }

    /// The number of a part's vertices, and those.
    #[inline(always)]
    fn vertices(&mut self, part: usize) {
        let own = span(&self.raw.coord_offsets, part);
        self.put((own.len() as u32).to_le_bytes());
        let (x, y, out) =
            (&self.raw.x[own.start..], &self.raw.y[own.start..], &mut self.out[self.at..]);
        self.at += 16 * own.len();
        if own.len().next_multiple_of(GROUP) > x.len() {
            return put_pairs(&mut out[..16 * own.len()], x, y);
        }
        let groups = x
            .as_chunks::<GROUP>()
            .0
            .iter()
            .zip(y.as_chunks::<GROUP>().0)
            .take(own.len().div_ceil(GROUP));
        for ((x, y), out) in groups.zip(out.as_chunks_mut::<{ 16 * GROUP }>().0) {
            // With all the loads before the stores, the compiler can pair them in vectors.
            let pairs: [_; GROUP] =
                std::array::from_fn(|at| [x[at].to_le_bytes(), y[at].to_le_bytes()]);
            out.copy_from_slice(pairs.as_flattened().as_flattened());
        }
    }

    #[inline(always)]
    fn polygon(&mut self, rings: Range<usize>) {
        self.header(POLYGON, rings.len());
        rings.for_each(|ring| self.vertices(ring));
    }

    #[inline(always)]
    fn line(&mut self, part: usize) {
        self.put([1, LINE, 0, 0, 0]);
        self.vertices(part);
    }
}

/// Calls `row_end` with the bytes written after each row, and returns the last such number.
pub(super) fn write(
    raw: &RawColumns,
    rows: Range<usize>,
    out: &mut [u8],
    mut row_end: impl FnMut(usize),
) -> usize {
    let mut writer = Writer { raw, out, at: 0 };
    for row in rows {
        let (code, parts) = (raw.types[row], span(&raw.part_offsets, row));
        match code {
            POINT => writer.points(parts),
            LINE => writer.line(parts.start),
            POLYGON => writer.polygon(parts),
            POINTS => {
                writer.header(code, parts.len());
                writer.points(parts);
            }
            LINES => {
                writer.header(code, parts.len());
                parts.for_each(|part| writer.line(part));
            }
            POLYGONS => {
                let (ends, mut start) = (raw.shape(row), parts.start);
                writer.header(code, ends.len());
                for end in ends.iter().map(|&end| parts.start + end as usize) {
                    writer.polygon(std::mem::replace(&mut start, end)..end);
                }
            }
            _ => {}
        }
        row_end(writer.at);
    }
    writer.at
}
