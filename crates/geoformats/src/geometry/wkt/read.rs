use geoschema::{Dims, Kind, MAX_DEPTH};

use crate::geometry::wkb_out::WkbOut;
use crate::{Error, Result};

const CURVED: [&str; 8] = [
    "CircularString",
    "CompoundCurve",
    "CurvePolygon",
    "MultiCurve",
    "MultiSurface",
    "PolyhedralSurface",
    "TIN",
    "Triangle",
];

/// Appends the WKB of WKT or EWKT.
pub(crate) fn read(text: &str, wkb: &mut Vec<u8>) -> Result<()> {
    let has_srid = text.get(..5).is_some_and(|start| start.eq_ignore_ascii_case("SRID="));
    let rest = if has_srid { text.split_once(';').map_or(text, |(_, rest)| rest) } else { text };
    let mut parser = Parser { rest, wkb };
    parser.geometry(0)?;
    if parser.rest.trim().is_empty() { Ok(()) } else { Err(parser.expected("the end")) }
}

struct Parser<'a> {
    rest: &'a str,
    wkb: &'a mut Vec<u8>,
}

fn is_separator(c: char) -> bool {
    c.is_whitespace() || matches!(c, '(' | ')' | ',')
}

impl<'a> Parser<'a> {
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

    fn take(&mut self, mark: char) -> bool {
        self.rest.trim_start().strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }

    fn require(&mut self, mark: char) -> Result<()> {
        if self.take(mark) { Ok(()) } else { Err(self.expected(&format!("`{mark}`"))) }
    }

    fn geometry(&mut self, depth: usize) -> Result<()> {
        const NAMES: [&str; 7] = [
            "POINT",
            "LINESTRING",
            "POLYGON",
            "MULTIPOINT",
            "MULTILINESTRING",
            "MULTIPOLYGON",
            "GEOMETRYCOLLECTION",
        ];
        const TAGS: [(&str, Dims); 3] = [("ZM", Dims::Xyzm), ("Z", Dims::Xyz), ("M", Dims::Xym)];
        let word = self.peek_word();
        let starts = |name: &str| {
            word.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name))
        };
        let Some(index) = NAMES.iter().position(|name| starts(name)) else {
            let curved = CURVED.iter().find(|name| starts(name));
            return Err(curved.map_or_else(
                || self.expected("a geometry type"),
                |name| Error::data(format!("unsupported geometry type {name}")),
            ));
        };
        self.rest = &self.rest[NAMES[index].len()..];
        let (kind, tagged) = (
            Kind::ALL[index],
            TAGS.into_iter().find(|(tag, _)| self.take_word(tag)).map(|(_, dims)| dims),
        );
        if kind != Kind::GeometryCollection {
            let dims = tagged.unwrap_or_else(|| self.dims_of_first_position());
            self.wkb.put_header(kind, dims);
            return self.body(kind, dims);
        }
        if depth >= MAX_DEPTH {
            return Err(geoschema::Error::TooDeep.into());
        }
        let dims = tagged.unwrap_or_default();
        self.wkb.put_header(kind, dims);
        self.list(|parser| parser.geometry(depth + 1))
    }

    /// Older WKT has no tag, and means Z by a third number.
    fn dims_of_first_position(&self) -> Dims {
        let position =
            self.rest.trim_start_matches(is_separator).split([',', ')']).next().unwrap_or_default();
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
            let word = self.peek_word();
            let value = word.parse().map_err(|_| self.expected("a number"))?;
            self.wkb.put_values(&[value]);
            self.rest = &self.rest[word.len()..];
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
