use geoschema::{Dims, Kind, MAX_DEPTH};

use crate::geometry::curves::{self, CIRCULAR_STRING, MULTI_SURFACE};
use crate::geometry::wkb_out::WkbOut;
use crate::report::Warnings;
use crate::text::decimal::short_decimal;
use crate::{Error, Result};

/// The names of the geometry types, in the order of their codes from 1.
pub(crate) const NAMES: [&str; 12] = [
    "Point",
    "LineString",
    "Polygon",
    "MultiPoint",
    "MultiLineString",
    "MultiPolygon",
    "GeometryCollection",
    "CircularString",
    "CompoundCurve",
    "CurvePolygon",
    "MultiCurve",
    "MultiSurface",
];
const UNSUPPORTED: [&str; 3] = ["PolyhedralSurface", "TIN", "Triangle"];

/// Puts the WKB of WKT or EWKT in `wkb`, which is empty.
pub(crate) fn read(text: &str, wkb: &mut Vec<u8>, warnings: &Warnings) -> Result<()> {
    let has_srid = text.get(..5).is_some_and(|start| start.eq_ignore_ascii_case("SRID="));
    let rest = if has_srid { text.split_once(';').map_or(text, |(_, rest)| rest) } else { text };
    let start = wkb.len();
    let mut parser = WktParser { rest, wkb, has_curved_type: false };
    parser.geometry(0, None)?;
    if !parser.rest.trim().is_empty() {
        return Err(parser.expected("the end"));
    }
    if parser.has_curved_type { curves::straighten(wkb, start, warnings) } else { Ok(()) }
}

struct WktParser<'a> {
    rest: &'a str,
    wkb: &'a mut Vec<u8>,
    has_curved_type: bool,
}

fn is_separator(c: char) -> bool {
    c.is_whitespace() || matches!(c, '(' | ')' | ',')
}

impl<'a> WktParser<'a> {
    fn expected(&self, what: &str) -> Error {
        match self.rest.trim().chars().take(24).collect::<String>() {
            found if found.is_empty() => {
                Error::data(format!("invalid WKT: it ends where {what} belongs"))
            }
            found => Error::data(format!("invalid WKT: expected {what} at {found:?}")),
        }
    }

    fn peek_word(&mut self) -> &'a str {
        self.rest = self.rest.trim_start();
        &self.rest[..self.rest.find(is_separator).unwrap_or(self.rest.len())]
    }

    fn take_word(&mut self, word: &str) -> bool {
        let found = self.peek_word().eq_ignore_ascii_case(word);
        self.rest = &self.rest[if found { word.len() } else { 0 }..];
        found
    }

    #[inline]
    fn take(&mut self, mark: char) -> bool {
        let rest =
            self.rest.strip_prefix(mark).or_else(|| self.rest.trim_start().strip_prefix(mark));
        rest.map(|rest| self.rest = rest).is_some()
    }

    fn require(&mut self, mark: char) -> Result<()> {
        if self.take(mark) { Ok(()) } else { Err(self.expected(&format!("`{mark}`"))) }
    }

    /// A member of a curved type has its parent's dimensions.
    fn geometry(&mut self, depth: usize, inherited: Option<Dims>) -> Result<()> {
        const TAGS: [(&str, Dims); 3] = [("ZM", Dims::Xyzm), ("Z", Dims::Xyz), ("M", Dims::Xym)];
        let word = self.peek_word();
        let starts = |name: &str| {
            word.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name))
        };
        let Some(index) = NAMES.iter().position(|name| starts(name)) else {
            let known = UNSUPPORTED.iter().find(|name| starts(name));
            return Err(known.map_or_else(
                || self.expected("a geometry type"),
                |name| Error::data(format!("unsupported geometry type {name}")),
            ));
        };
        self.rest = &self.rest[NAMES[index].len()..];
        let tagged = TAGS.into_iter().find(|(tag, _)| self.take_word(tag)).map(|(_, dims)| dims);
        let (kind, code) = (Kind::ALL.get(index).copied(), index as u32 + 1);
        let dims = match kind {
            Some(Kind::GeometryCollection) => tagged.unwrap_or_default(),
            _ => tagged.or(inherited).unwrap_or_else(|| self.dims_of_first_position()),
        };
        curves::put_header(self.wkb, code, dims);
        self.has_curved_type |= kind.is_none();
        match kind {
            None | Some(Kind::GeometryCollection) if depth >= MAX_DEPTH => {
                Err(geoschema::Error::TooDeep.into())
            }
            Some(Kind::GeometryCollection) => self.list(|parser| parser.geometry(depth + 1, None)),
            Some(kind) => self.body(kind, dims),
            None if code == CIRCULAR_STRING => self.body(Kind::LineString, dims),
            None => self.list(|parser| {
                if !parser.peek_word().is_empty()
                    && !parser.peek_word().eq_ignore_ascii_case("EMPTY")
                {
                    return parser.geometry(depth + 1, Some(dims));
                }
                let unnamed = if code == MULTI_SURFACE { Kind::Polygon } else { Kind::LineString };
                parser.wkb.put_header(unnamed, dims);
                parser.body(unnamed, dims)
            }),
        }
    }

    /// Older WKT has no tag, and means Z by a third number.
    fn dims_of_first_position(&self) -> Dims {
        let first_list = self.rest.split([',', ')']).next().unwrap_or_default();
        let position = first_list.rsplit('(').next().unwrap_or_default();
        let size =
            position.split_whitespace().take_while(|word| word.parse::<f64>().is_ok()).count();
        Dims::new(size > 2, size > 3)
    }

    fn list(&mut self, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let at = self.wkb.open_count();
        if self.take_word("EMPTY") {
            return Ok(());
        }
        self.require('(')?;
        for count in 1.. {
            item(self)?;
            if !self.take(',') {
                self.wkb.set_count(at, count);
                break;
            }
        }
        self.require(')')
    }

    fn position(&mut self, dims: Dims) -> Result<()> {
        for _ in 0..dims.size() {
            self.rest = self.rest.trim_ascii_start();
            let ends_there = |(_, len): &(f64, usize)| b" ,)".contains(&self.rest.as_bytes()[*len]);
            let (value, len) = match short_decimal(self.rest.as_bytes()).filter(ends_there) {
                Some(short) => short,
                None => {
                    let word = self.peek_word();
                    (word.parse().map_err(|_| self.expected("a number"))?, word.len())
                }
            };
            self.wkb.put_values(&[value]);
            self.rest = &self.rest[len..];
        }
        Ok(())
    }

    fn body(&mut self, kind: Kind, dims: Dims) -> Result<()> {
        match (kind, kind.member()) {
            (Kind::Point, _) if self.take_word("EMPTY") => {
                self.wkb.put_empty_point(dims);
                Ok(())
            }
            (Kind::Point, _) => self
                .require('(')
                .and_then(|()| self.position(dims))
                .and_then(|()| self.require(')')),
            (Kind::LineString, _) => self.list(|parser| parser.position(dims)),
            (_, None) => self.list(|parser| parser.body(Kind::LineString, dims)),
            (_, Some(member)) => self.list(|parser| {
                parser.wkb.put_header(member, dims);
                let is_bare = member == Kind::Point && parser.peek_word().parse::<f64>().is_ok();
                if is_bare { parser.position(dims) } else { parser.body(member, dims) }
            }),
        }
    }
}
