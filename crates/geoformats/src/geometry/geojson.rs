//! A GeoJSON geometry as WKB. Coordinates go straight from text to bytes, so one of millions of
//! vertices costs no more than its own size.

use geoschema::{Dims, Kind, MAX_DEPTH};
use serde_json::value::RawValue;

use super::NO_POSITION;
use crate::geometry::wkb_out::WkbOut;
use crate::geometry::wkt::NAMES;
use crate::limits::MAX_JSON_DEPTH;
use crate::report::Warnings;
use crate::text::members::{Members, invalid};
use crate::text::non_finite;
use crate::{Error, Result};

/// Appends the WKB of a GeoJSON geometry. A point whose x or y is null appends nothing.
pub(crate) fn read(json: &str, wkb: &mut Vec<u8>, warnings: &Warnings) -> Result<()> {
    geometry(json, wkb, warnings, 0).map(drop)
}

fn brace_depth(json: &str) -> usize {
    let depths = memchr::memchr2_iter(b'{', b'}', json.as_bytes()).scan(0usize, |depth, at| {
        *depth = if json.as_bytes()[at] == b'{' { *depth + 1 } else { depth.saturating_sub(1) };
        Some(*depth)
    });
    depths.max().unwrap_or(0)
}

fn geometry(json: &str, wkb: &mut Vec<u8>, warnings: &Warnings, depth: usize) -> Result<Dims> {
    let members = Members::parse(json)?;
    let name = members.type_name()?;
    let kind = NAMES[..Kind::ALL.len()]
        .iter()
        .position(|known| known.eq_ignore_ascii_case(&name))
        .map(|index| Kind::ALL[index]);
    let kind = kind.ok_or_else(|| Error::data(format!("{name:?} is not a GeoJSON type")))?;
    let content = if kind == Kind::GeometryCollection { "geometries" } else { "coordinates" };
    let content =
        members.get(content).ok_or_else(|| Error::data(format!("a {kind} has no `{content}`")))?;
    let (start, mut dims) = (wkb.len(), Dims::Xy);

    if kind == Kind::GeometryCollection {
        // Each level parses all the text inside it, so absurdly deep nesting is refused first by counting
        // braces.
        if depth >= MAX_DEPTH || depth == 0 && brace_depth(content) > MAX_JSON_DEPTH {
            return Err(geoschema::Error::TooDeep.into());
        }
        let (members, mut header): (Vec<&RawValue>, _) =
            (serde_json::from_str(content).map_err(invalid)?, Vec::new());
        wkb.put_header(kind, dims);
        wkb.put_count(members.len());
        for member in members {
            dims = dims.union(geometry(member.get(), wkb, warnings, depth + 1)?);
        }
        header.put_header(kind, dims);
        wkb[start..start + header.len()].copy_from_slice(&header);
        return Ok(dims);
    }

    let first_position =
        content.trim_start_matches(|c: char| c == '[' || c.is_ascii_whitespace()).split(']').next();
    let values = || first_position.unwrap_or_default().split(',').map(str::trim);
    if kind == Kind::Point && depth == 0 && values().take(2).any(|value| value == "null") {
        warnings.add_rows(NO_POSITION, 1);
        return Ok(dims);
    }
    let mut size = values().filter(|&value| value != "null").count();
    // The first position sets the dimensions. In the rare case that a later one is longer, parsing starts
    // again.
    loop {
        dims = Dims::new(size > 2, size > 3);
        let mut parser = Coordinates { rest: content, wkb, dims, shortest: 4, longest: 0 };
        parser.geometry(kind)?;
        if parser.longest <= dims.size() {
            warnings.add_rows("positions with and without Z are mixed in a geometry, and the missing values are 0", usize::from(parser.shortest < dims.size()));
            return Ok(dims);
        }
        size = parser.longest;
        wkb.truncate(start);
    }
}

/// Parses a `coordinates` member, which is already known to be valid JSON.
struct Coordinates<'a> {
    rest: &'a str,
    wkb: &'a mut Vec<u8>,
    dims: Dims,
    shortest: usize,
    longest: usize,
}

impl Coordinates<'_> {
    #[inline]
    fn take(&mut self, mark: char) -> bool {
        self.rest.trim_ascii_start().strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }

    /// Parses an array by calling `item` for each element, and returns the number of elements.
    #[inline]
    fn array(&mut self, mut item: impl FnMut(&mut Self, usize) -> Result<()>) -> Result<usize> {
        if !self.take('[') {
            return Err(Error::data("the coordinates are not nested as deep as their type needs"));
        }
        let mut count = 0;
        while !self.take(']') {
            self.take(',');
            item(self, count)?;
            count += 1;
        }
        Ok(count)
    }

    fn counted(&mut self, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let at = self.wkb.open_count();
        let count = self.array(|parser, _| item(parser))?;
        self.wkb.set_count(at, count);
        Ok(())
    }

    fn position(&mut self, may_be_empty: bool) -> Result<()> {
        // JavaScript writes NaN as null. A null Z or M at the end is not there at all.
        let (mut values, mut given) = ([0.0; 4], 2);
        let size = self.array(|parser, index| {
            let text = parser.rest.trim_ascii_start();
            let (number, rest) = text.split_at(
                text.bytes()
                    .position(|byte| matches!(byte, b',' | b']') || byte <= b' ')
                    .unwrap_or(text.len()),
            );
            let value = match non_finite::word(number) {
                Some(word) => word.parse().ok(),
                None if number == "null" => Some(f64::NAN),
                None => number.parse().ok().filter(|value: &f64| value.is_finite()),
            };
            let found = || number.chars().take(24).collect::<String>();
            *values
                .get_mut(index)
                .ok_or_else(|| Error::data("a position has more than four values"))? = value
                .ok_or_else(|| {
                    Error::data(format!("expected a coordinate, and found {}", found()))
                })?;
            if number != "null" {
                given = given.max(index + 1);
            }
            parser.rest = rest;
            Ok(())
        })?;
        match size {
            0 if may_be_empty => self.wkb.put_empty_point(self.dims),
            0 | 1 => return Err(Error::data("a position has fewer than two values")),
            _ => {
                (self.shortest, self.longest) = (self.shortest.min(given), self.longest.max(given));
                values[given..].fill(0.0);
                self.wkb.put_values(&values[..self.dims.size()]);
            }
        }
        Ok(())
    }

    fn line(&mut self) -> Result<()> {
        self.counted(|parser| parser.position(false))
    }

    fn geometry(&mut self, kind: Kind) -> Result<()> {
        self.wkb.put_header(kind, self.dims);
        match (kind, kind.member()) {
            (Kind::Point, _) => self.position(true),
            (Kind::LineString, _) => self.line(),
            (_, None) => self.counted(Self::line),
            (_, Some(member)) => self.counted(|parser| parser.geometry(member)),
        }
    }
}
