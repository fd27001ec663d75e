//! Some rows of one page of geometry, from bytes.

use std::borrow::Cow;
use std::ops::Range;

use fpdelta::auto::{self, seekable};
use fpdelta::paper;
use geoschema::{Bbox, Columns, GeometryType, Kind, RawColumns};

use super::blocks;
use super::input::Input;
use super::offsets::Offsets;
use super::page::{Coding, MAX_ROWS, TypeRuns, has_shape, implied_parts, polygon_rows, rows_where};
use crate::error::require;
use crate::{Error, Result};

/// A page of which no more than the blocks has been read.
pub(crate) struct Page<'a> {
    coding: Coding,
    rows: usize,
    /// Each one's rows, and a box around them if they have coordinates. There may be none.
    pub blocks: Vec<(Range<usize>, Option<Bbox>)>,
    rest: &'a [u8],
}

fn type_runs(input: &mut Input, rows: usize) -> Result<TypeRuns> {
    let (mut runs, mut end) = (TypeRuns::new(), 0);
    while end < rows {
        let (code, len) = (input.take(1)?[0], input.varint()?);
        require((1..=rows - end).contains(&len), "the types do not add up to the page's rows")?;
        runs.push((code, end..end + len));
        end += len;
    }
    Ok(runs)
}

/// For all rows, from the stored lengths of those for which `implied` has none.
fn row_offsets(
    input: &mut Input,
    runs: &TypeRuns,
    implied: impl Fn(u8) -> Option<u32>,
) -> Result<Offsets> {
    let stored = input
        .numbers(rows_where(runs, |code| implied(code).is_none()).map(|rows| rows.len()).sum())?;
    if let [(code, rows)] = &runs[..] {
        return implied(*code)
            .map_or_else(|| Offsets::of(stored), |length| Offsets::even(length, rows.len()));
    }
    let (mut stored, mut all) = (&stored[..], Vec::new());
    for (code, rows) in runs {
        match implied(*code) {
            Some(length) => all.resize(rows.end, length),
            None => all.extend_from_slice(stored.split_off(..rows.len()).unwrap_or_default()),
        }
    }
    Offsets::of(all)
}

fn pick<T: Copy>(all: Vec<T>, wanted: &[Range<usize>]) -> Vec<T> {
    match wanted {
        _ if all.is_empty() => all,
        [only] if only.len() == all.len() => all,
        _ => wanted.iter().map(|own| &all[own.clone()]).collect::<Vec<_>>().concat(),
    }
}

fn spans(offsets: &Offsets, items: &[Range<usize>]) -> Vec<Range<usize>> {
    items.iter().map(|items| offsets.span(items.clone())).collect()
}

fn types(runs: &TypeRuns, wanted: &[Range<usize>]) -> Vec<u8> {
    let mut types = Vec::with_capacity(wanted.iter().map(Range::len).sum());
    for rows in wanted {
        let first = runs.partition_point(|(_, own)| own.end <= rows.start);
        for (code, own) in runs[first..].iter().take_while(|(_, own)| own.start < rows.end) {
            types.resize(types.len() + own.end.min(rows.end) - own.start.max(rows.start), *code);
        }
    }
    types
}

impl<'a> Page<'a> {
    pub(crate) fn open(bytes: &'a [u8], rows: usize) -> Result<Page<'a>> {
        require(rows <= MAX_ROWS, "the page claims more rows than the limit")?;
        let mut input = Input(bytes);
        let coding =
            [Coding::Auto, Coding::FpDelta, Coding::Blocks].get(usize::from(input.take(1)?[0]));
        let coding = *coding.ok_or_else(|| Error::damaged("the page's codec is unknown"))?;
        let section = if coding == Coding::Blocks { input.section()? } else { &[] };
        Ok(Page { coding, rows, blocks: blocks::decode(section, rows)?, rest: input.0 })
    }

    /// `wanted` rise, and lie within the page.
    pub(crate) fn decode(&self, wanted: &[Range<usize>]) -> Result<Columns> {
        let mut input = Input(self.rest);
        let runs = type_runs(&mut input, self.rows)?;
        let rows = row_offsets(&mut input, &runs, implied_parts)?;
        let parts = match self.coding == Coding::Blocks && input.0.first() == Some(&0) {
            true => input.section().and_then(|_| Offsets::even(1, rows.total()))?,
            false => Offsets::of(input.numbers(rows.total())?)?,
        };
        let wanted_parts = spans(&rows, wanted);
        let mut raw = RawColumns {
            types: types(&runs, wanted),
            part_offsets: rows.pick(wanted),
            coord_offsets: parts.pick(&wanted_parts),
            ..RawColumns::default()
        };
        if runs.iter().any(|(code, _)| has_shape(*code)) {
            let offsets = row_offsets(&mut input, &runs, |code| (!has_shape(code)).then_some(0))?;
            let mut shapes = input.numbers(offsets.total())?;
            for row in polygon_rows(&runs) {
                let ends = &mut shapes[offsets.span(row..row + 1)];
                (1..ends.len())
                    .for_each(|index| ends[index] = ends[index].saturating_add(ends[index - 1]));
            }
            (raw.shapes, raw.shape_offsets) =
                (pick(shapes, &spans(&offsets, wanted)), offsets.pick(wanted));
        }
        self.coordinates(&mut input, &parts, &spans(&parts, &wanted_parts), &mut raw)?;
        require(input.0.is_empty(), "bytes follow the page's last section")?;
        if wanted.iter().map(Range::len).sum::<usize>() < self.rows {
            drop_unused_axes(&mut raw);
        }
        Columns::from_raw(raw).map_err(Error::damaged)
    }

    fn coordinates(
        &self,
        input: &mut Input,
        parts: &Offsets,
        wanted: &[Range<usize>],
        raw: &mut RawColumns,
    ) -> Result<()> {
        let (vertices, RawColumns { x, y, z, m, .. }) = (parts.total(), raw);
        let runs: Cow<[u32]> = match parts {
            _ if parts.count() == vertices => vec![0, vertices as u32].into(),
            Offsets::Listed(all) => all.into(),
            even => even.pick(std::slice::from_ref(&(0..even.count()))).into(),
        };
        // A false count alone must not allocate much.
        let room = wanted.iter().map(Range::len).sum::<usize>().min(16 * input.0.len());
        x.reserve(room);
        y.reserve(room);
        match self.coding {
            Coding::Auto => auto::decode_xy(input.section()?, &runs, x, y),
            Coding::Blocks => seekable::decode_xy(input.section()?, &runs, wanted, x, y),
            Coding::FpDelta => Ok(()),
        }
        .map_err(Error::damaged)?;
        for (number, axis) in [x, y, z, m].into_iter().enumerate() {
            if number >= 2 || self.coding == Coding::FpDelta {
                match (input.section()?, self.coding) {
                    ([], _) => Ok(()),
                    (section, Coding::Auto) => auto::decode(section, &runs, axis),
                    (section, Coding::Blocks) => seekable::decode(section, &runs, wanted, axis),
                    (section, Coding::FpDelta) => paper::decode(section, vertices, axis),
                }
                .map_err(Error::damaged)?;
            }
            if self.coding != Coding::Blocks {
                *axis = pick(std::mem::take(axis), wanted);
            }
        }
        Ok(())
    }
}

/// The rows that have Z or M may all have been left out.
fn drop_unused_axes(raw: &mut RawColumns) {
    if raw.z.is_empty() && raw.m.is_empty() {
        return;
    }
    let mut dims = geoschema::Dims::Xy;
    for (row, ty) in raw.types.iter().map(|&code| GeometryType::from_code(code)).enumerate() {
        dims = dims.union(ty.map_or(dims, |ty| ty.dims));
        if ty.is_some_and(|ty| ty.kind == Kind::GeometryCollection) {
            let mut shape =
                &raw.shapes[raw.shape_offsets[row] as usize..raw.shape_offsets[row + 1] as usize];
            // A member that is a collection has its own members next, so all lie in one row.
            while let Some((&[code, _, len], rest)) = shape.split_first_chunk()
                && let Some(member) = GeometryType::from_code(code as u8)
            {
                dims = dims.union(member.dims);
                let skipped =
                    if member.kind == Kind::GeometryCollection { 0 } else { len as usize };
                shape = rest.get(skipped..).unwrap_or_default();
            }
        }
    }
    for (axis, is_used) in [(&mut raw.z, dims.has_z()), (&mut raw.m, dims.has_m())] {
        axis.truncate(if is_used { axis.len() } else { 0 });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A page of one LineString, which claims `vertices` and has no coordinates.
    fn claiming(vertices: u32) -> Vec<u8> {
        let mut lengths = Vec::new();
        fpdelta::ints::encode(&[vertices], &mut lengths);
        [&[Coding::Auto as u8, 2, 1, 0, lengths.len() as u8], &lengths[..], &[0, 0, 0]].concat()
    }

    #[test]
    fn claims_past_the_limits_are_refused() {
        let decode =
            |page: &[u8], rows| Page::open(page, rows)?.decode(std::slice::from_ref(&(0..rows)));
        assert_eq!(decode(&claiming(0), 1).unwrap().len(), 1);
        let refusal = |page: &[u8], rows| decode(page, rows).unwrap_err().to_string();
        assert!(refusal(&claiming(u32::MAX), 1).contains("limit of 50000000"));
        assert!(refusal(&claiming(0), MAX_ROWS + 1).contains("more rows than the limit"));
        assert!(type_runs(&mut Input(&[1, 0, 1, 1]), 1).is_err(), "a run of no rows");
        assert!(decode(&claiming(geoschema::MAX_VERTICES as u32), 1).is_err());
    }
}
