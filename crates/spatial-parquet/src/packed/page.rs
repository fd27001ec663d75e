//! One page of geometry, to bytes and back.

use std::borrow::Cow;
use std::ops::Range;

use fpdelta::{auto, ints, paper};
use geoschema::{Columns, GeometryType, Kind, MAX_VERTICES, RawColumns};

use crate::error::require;
use crate::{Codec, Error, Result};
use spq_columns::put_varint;

/// With [`MAX_VERTICES`], this bounds the memory that a page can decode to.
pub(crate) const MAX_ROWS: usize = 1 << 22;

const AUTO: u8 = 0;
const FP_DELTA: u8 = 1;

/// Stretches of rows of one type code.
type TypeRuns = Vec<(u8, Range<usize>)>;

fn kind(code: u8) -> Option<Kind> {
    GeometryType::from_code(code).map(|ty| ty.kind)
}

/// The number of parts, where the type alone tells it.
fn implied_parts(code: u8) -> Option<u32> {
    match kind(code) {
        None => Some(0),
        Some(Kind::Point | Kind::LineString) => Some(1),
        Some(_) => None,
    }
}

fn has_shape(code: u8) -> bool {
    matches!(kind(code), Some(Kind::MultiPolygon | Kind::GeometryCollection))
}

fn rows_where(runs: &TypeRuns, test: impl Fn(u8) -> bool) -> impl Iterator<Item = Range<usize>> {
    runs.iter().filter(move |(code, _)| test(*code)).map(|(_, rows)| rows.clone())
}

fn lengths(offsets: &[u32]) -> impl Iterator<Item = u32> {
    offsets.iter().zip(&offsets[1..]).map(|(start, end)| end - start)
}

fn lengths_of(offsets: &[u32], rows: impl Iterator<Item = Range<usize>>) -> Vec<u32> {
    let mut all = Vec::new();
    rows.for_each(|rows| all.extend(lengths(&offsets[rows.start..=rows.end])));
    all
}

/// Visits the shape of each MultiPolygon.
fn polygon_ends(runs: &TypeRuns, offsets: &[u32], shapes: &mut [u32], visit: impl Fn(&mut [u32])) {
    for row in rows_where(runs, |code| kind(code) == Some(Kind::MultiPolygon)).flatten() {
        visit(&mut shapes[offsets[row] as usize..offsets[row + 1] as usize]);
    }
}

/// Each part is a run, unless there are as many parts as vertices: points follow on from each other.
fn codec_runs(coord_offsets: &[u32]) -> Cow<'_, [u32]> {
    let vertices = end(coord_offsets);
    if coord_offsets.len() - 1 == vertices as usize {
        vec![0, vertices].into()
    } else {
        coord_offsets.into()
    }
}

pub(crate) fn encode(columns: &Columns, codec: Codec) -> Result<Vec<u8>> {
    let raw = columns.as_raw();
    let mut runs = TypeRuns::new();
    for same in raw.types.chunk_by(|a, b| a == b) {
        let start = runs.last().map_or(0, |(_, rows)| rows.end);
        runs.push((same[0], start..start + same.len()));
    }
    let mut out = vec![if codec == Codec::Auto { AUTO } else { FP_DELTA }];
    for (code, rows) in &runs {
        out.push(*code);
        put_varint(&mut out, rows.len());
    }

    let mut section = Vec::with_capacity(raw.x.len() * 4);
    let mut put = |encode: &dyn Fn(&mut Vec<u8>) -> Result<(), fpdelta::Error>| {
        section.clear();
        encode(&mut section).map_err(Error::data)?;
        put_varint(&mut out, section.len());
        out.extend_from_slice(&section);
        Ok::<(), Error>(())
    };
    let part_counts =
        lengths_of(&raw.part_offsets, rows_where(&runs, |code| implied_parts(code).is_none()));
    let (mut shape_lengths, mut shapes) = (Vec::new(), raw.shapes.clone());
    if shapes.is_empty() {
        shape_lengths.resize(rows_where(&runs, has_shape).map(|rows| rows.len()).sum(), 0);
    } else {
        shape_lengths = lengths_of(&raw.shape_offsets, rows_where(&runs, has_shape));
        // Ring counts are nearly all 1, where their running sums are all different.
        polygon_ends(&runs, &raw.shape_offsets, &mut shapes, |ends| {
            (1..ends.len()).rev().for_each(|index| ends[index] -= ends[index - 1]);
        });
    }
    let counts = [part_counts, lengths(&raw.coord_offsets).collect(), shape_lengths, shapes];
    let sections = if runs.iter().any(|(code, _)| has_shape(*code)) { 4 } else { 2 };
    for numbers in &counts[..sections] {
        put(&|out| {
            ints::encode(numbers, out);
            Ok(())
        })?;
    }

    let offsets = &*codec_runs(&raw.coord_offsets);
    if codec == Codec::Auto {
        put(&|out| auto::encode_xy(&raw.x, &raw.y, offsets, out))?;
    }
    let first_single = if codec == Codec::Auto { 2 } else { 0 };
    for axis in [&raw.x, &raw.y, &raw.z, &raw.m].into_iter().skip(first_single) {
        put(&|out| {
            match codec {
                _ if axis.is_empty() => {}
                Codec::Auto => auto::encode(axis, offsets, out)?,
                Codec::FpDelta => paper::encode(axis, out),
            }
            Ok(())
        })?;
    }
    Ok(out)
}

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or_else(|| Error::damaged("the page is cut short"))
    }

    fn varint(&mut self) -> Result<usize> {
        let mut value = 0u64;
        for shift in (0..35).step_by(7) {
            let byte = self.take(1)?[0];
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(usize::try_from(value).unwrap_or(usize::MAX));
            }
        }
        Err(Error::damaged("a length is too long"))
    }

    fn section(&mut self) -> Result<&'a [u8]> {
        let len = self.varint()?;
        self.take(len)
    }

    fn numbers(&mut self, count: usize) -> Result<Vec<u32>> {
        let mut numbers = Vec::new();
        ints::decode(self.section()?, count, &mut numbers).map_err(Error::damaged)?;
        Ok(numbers)
    }

    /// Fills `offsets` for all rows, from the lengths of those for which `implied` has none.
    fn row_offsets(
        &mut self,
        runs: &TypeRuns,
        implied: impl Fn(u8) -> Option<u32>,
        offsets: &mut Vec<u32>,
    ) -> Result<usize> {
        let stored = self.numbers(
            rows_where(runs, |code| implied(code).is_none()).map(|rows| rows.len()).sum(),
        )?;
        let mut stored = &stored[..];
        for (code, rows) in runs {
            match implied(*code) {
                Some(length) => extend_evenly(offsets, length, rows.len())?,
                None => {
                    extend_offsets(offsets, stored.split_off(..rows.len()).unwrap_or_default())?
                }
            }
        }
        Ok(end(offsets) as usize)
    }
}

fn end(offsets: &[u32]) -> u32 {
    offsets.last().copied().unwrap_or(0)
}

fn check_total(offsets: &[u32], more: u64) -> Result<()> {
    if u64::from(end(offsets)) + more <= MAX_VERTICES as u64 {
        return Ok(());
    }
    Err(Error::damaged(format!(
        "the page claims more vertices or parts than the limit of {MAX_VERTICES}"
    )))
}

fn extend_evenly(offsets: &mut Vec<u32>, length: u32, count: usize) -> Result<()> {
    check_total(offsets, u64::from(length) * count as u64)?;
    let start = end(offsets);
    offsets.extend((1..count as u32 + 1).map(|index| start + index * length));
    Ok(())
}

fn extend_offsets(offsets: &mut Vec<u32>, lengths: &[u32]) -> Result<()> {
    let first = lengths.first().copied().unwrap_or(0);
    if lengths.iter().fold(true, |same, &length| same & (length == first)) {
        return extend_evenly(offsets, first, lengths.len());
    }
    check_total(offsets, lengths.iter().map(|&length| u64::from(length)).sum())?;
    let mut total = end(offsets);
    offsets.extend(lengths.iter().map(|length| {
        total += length;
        total
    }));
    Ok(())
}

pub(crate) fn decode(bytes: &[u8], rows: usize) -> Result<Columns> {
    require(rows <= MAX_ROWS, "the page claims more rows than the limit")?;
    let mut input = Input(bytes);
    let codec = input.take(1)?[0];
    require(codec <= FP_DELTA, "the page's codec is unknown")?;
    let mut raw =
        RawColumns { part_offsets: vec![0], coord_offsets: vec![0], ..RawColumns::default() };
    let mut runs = TypeRuns::new();
    while raw.types.len() < rows {
        let (code, len, start) = (input.take(1)?[0], input.varint()?, raw.types.len());
        require(len <= rows - start, "the types do not add up to the page's rows")?;
        raw.types.resize(start + len, code);
        runs.push((code, start..start + len));
    }

    let parts = input.row_offsets(&runs, implied_parts, &mut raw.part_offsets)?;
    extend_offsets(&mut raw.coord_offsets, &input.numbers(parts)?)?;
    if runs.iter().any(|(code, _)| has_shape(*code)) {
        raw.shape_offsets.push(0);
        let count = input.row_offsets(
            &runs,
            |code| (!has_shape(code)).then_some(0),
            &mut raw.shape_offsets,
        )?;
        raw.shapes = input.numbers(count)?;
        polygon_ends(&runs, &raw.shape_offsets, &mut raw.shapes, |ends| {
            (1..ends.len())
                .for_each(|index| ends[index] = ends[index].saturating_add(ends[index - 1]));
        });
    }

    let (offsets, vertices) = (&*codec_runs(&raw.coord_offsets), end(&raw.coord_offsets) as usize);
    if codec == AUTO {
        auto::decode_xy(input.section()?, offsets, &mut raw.x, &mut raw.y)
            .map_err(Error::damaged)?;
    }
    let first_single = if codec == AUTO { 2 } else { 0 };
    for axis in [&mut raw.x, &mut raw.y, &mut raw.z, &mut raw.m].into_iter().skip(first_single) {
        match input.section()? {
            [] => Ok(()),
            section if codec == AUTO => auto::decode(section, offsets, axis),
            section => paper::decode(section, vertices, axis),
        }
        .map_err(Error::damaged)?;
    }
    require(input.0.is_empty(), "bytes follow the page's last section")?;
    Columns::from_raw(raw).map_err(Error::damaged)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A page of one LineString, which claims `vertices` and has no coordinates.
    fn claiming(vertices: u32) -> Vec<u8> {
        let mut lengths = Vec::new();
        ints::encode(&[vertices], &mut lengths);
        [&[AUTO, 2, 1, 0, lengths.len() as u8], &lengths[..], &[0, 0, 0]].concat()
    }

    #[test]
    fn claims_past_the_limits_are_refused() {
        assert_eq!(decode(&claiming(0), 1).unwrap().len(), 1);
        let refusal = |page: &[u8], rows| decode(page, rows).unwrap_err().to_string();
        assert!(refusal(&claiming(u32::MAX), 1).contains("limit of 50000000"));
        assert!(refusal(&claiming(0), MAX_ROWS + 1).contains("more rows than the limit"));
        assert!(decode(&claiming(MAX_VERTICES as u32), 1).is_err());
    }
}
