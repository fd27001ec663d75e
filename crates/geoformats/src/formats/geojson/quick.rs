//! The fast path: parses an ordinary feature in one pass, with its coordinates going straight to WKB.
//! Anything unusual or invalid gives `None`, and goes to the general parser, which has the error messages.

use geoschema::{Dims, Kind};
use serde::de::IgnoredAny;

use super::feature::Feature;
use crate::geometry::wkb_out::WkbOut;
use crate::limits::{MAX_COLUMNS, MAX_JSON_DEPTH};
use crate::text::decimal::short_decimal;
use crate::text::members::Members;

const ENDS_PLAIN_STRING: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0);
    while byte < table.len() {
        table[byte] = matches!(byte as u8, b'"' | b'\\' | ..b' ');
        byte += 1;
    }
    table
};

struct Scanner<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Scanner<'a> {
    #[inline(always)]
    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    /// The next byte that is not white space.
    #[inline(always)]
    fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.text.as_bytes().get(self.at)? {
                other @ b'!'.. => return Some(other),
                b' ' | b'\n' | b'\r' | b'\t' => self.at += 1,
                _ => return None,
            }
        }
    }

    #[inline(always)]
    fn take(&mut self, mark: u8) -> Option<()> {
        (self.peek()? == mark).then(|| self.at += 1)
    }

    /// A string with no escape, without its quotes.
    #[inline(always)]
    fn plain_string(&mut self) -> Option<&'a str> {
        let rest = self.peek().filter(|&first| first == b'"').map(|_| &self.rest()[1..])?;
        let len = rest.iter().position(|&byte| ENDS_PLAIN_STRING[usize::from(byte)])?;
        let string = (rest[len] == b'"').then(|| &self.text[self.at + 1..][..len])?;
        self.at += len + 2;
        Some(string)
    }

    /// The length of a number that has no exponent.
    #[inline(always)]
    fn plain_number(&self) -> Option<usize> {
        let (rest, sign) = (self.rest(), usize::from(self.rest().first() == Some(&b'-')));
        let digits =
            |from: usize| rest[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        let whole = digits(sign);
        let len = match rest[sign + whole..] {
            _ if whole == 0 || whole > 1 && rest[sign] == b'0' => return None,
            [b'.', b'0'..=b'9', ..] => sign + whole + 1 + digits(sign + whole + 1),
            _ => sign + whole,
        };
        (!matches!(rest.get(len), Some(b'.' | b'e' | b'E'))).then_some(len)
    }

    /// A value's text, unless it has so many brackets that its depth has to be checked.
    #[inline]
    fn shallow_value(&mut self) -> Option<&'a str> {
        const FEW: usize = MAX_JSON_DEPTH / 2;
        let is_shallow = |json: &&str| {
            json.len() < FEW || memchr::memchr2_iter(b'[', b'{', json.as_bytes()).nth(FEW).is_none()
        };
        self.value().filter(is_shallow)
    }

    /// Any value's text.
    #[inline]
    fn value(&mut self) -> Option<&'a str> {
        let (first, start) = (self.peek()?, self.at);
        self.at += match first {
            b'"' if self.plain_string().is_some() => 0,
            b'n' if self.rest().starts_with(b"null") => 4,
            _ if let Some(len) = self.plain_number() => len,
            _ => {
                let mut values =
                    serde_json::Deserializer::from_str(&self.text[start..]).into_iter();
                let _: IgnoredAny = values.next()?.ok()?;
                values.byte_offset()
            }
        };
        Some(&self.text[start..self.at])
    }

    /// Parses the items between two brackets, and returns their number.
    #[inline(always)]
    fn items(
        &mut self,
        [open, close]: [u8; 2],
        mut item: impl FnMut(&mut Self) -> Option<()>,
    ) -> Option<usize> {
        self.take(open)?;
        let mut count = 0;
        while self.take(close).is_none() {
            if count > 0 {
                self.take(b',')?;
            }
            item(self)?;
            count += 1;
        }
        Some(count)
    }

    #[inline(always)]
    fn members(
        &mut self,
        mut member: impl FnMut(&mut Self, &'a str) -> Option<()>,
    ) -> Option<usize> {
        self.items(*b"{}", |scanner| {
            let name = scanner.plain_string()?;
            scanner.take(b':')?;
            member(scanner, name)
        })
    }

    #[inline(always)]
    fn coordinate(&mut self, before: u8) -> Option<[u8; 8]> {
        self.take(before)?;
        self.peek()?;
        let Some((value, len)) = short_decimal(self.rest()) else { return self.long_coordinate() };
        self.at += len;
        Some(value.to_le_bytes())
    }

    fn long_coordinate(&mut self) -> Option<[u8; 8]> {
        self.value()?.parse().ok().filter(|value: &f64| value.is_finite()).map(f64::to_le_bytes)
    }

    #[inline(always)]
    fn position(&mut self, dims: Dims, wkb: &mut Vec<u8>) -> Option<()> {
        wkb.extend_from_slice([self.coordinate(b'[')?, self.coordinate(b',')?].as_flattened());
        if dims.has_z() {
            wkb.extend(self.coordinate(b',')?);
        }
        self.take(b']')
    }

    #[inline(always)]
    fn counted(
        &mut self,
        wkb: &mut Vec<u8>,
        item: impl Fn(&mut Self, &mut Vec<u8>) -> Option<()>,
    ) -> Option<()> {
        let at = wkb.open_count();
        self.items(*b"[]", |scanner| item(scanner, wkb)).map(|count| wkb.set_count(at, count))
    }

    fn line(&mut self, dims: Dims, wkb: &mut Vec<u8>) -> Option<()> {
        self.counted(wkb, |scanner, wkb| scanner.position(dims, wkb))
    }

    fn coordinates(&mut self, kind: Kind, dims: Dims, wkb: &mut Vec<u8>) -> Option<()> {
        wkb.put_header(kind, dims);
        match (kind, kind.member()) {
            (Kind::Point, _) => self.position(dims, wkb),
            (Kind::LineString, _) => self.line(dims, wkb),
            (_, None) => self.counted(wkb, |scanner, wkb| scanner.line(dims, wkb)),
            (_, Some(member)) => {
                self.counted(wkb, |scanner, wkb| scanner.coordinates(member, dims, wkb))
            }
        }
    }

    /// Parses a geometry whose type comes before its coordinates, and whose positions all have `dims`.
    fn geometry(&mut self, dims: Dims, wkb: &mut Vec<u8>) -> Option<()> {
        let (mut kind, mut is_read) = (None, false);
        self.members(|scanner, name| match name {
            "type" if kind.is_none() => {
                kind = Some(match scanner.plain_string()? {
                    "Point" => Kind::Point,
                    "LineString" => Kind::LineString,
                    "Polygon" => Kind::Polygon,
                    "MultiPoint" => Kind::MultiPoint,
                    "MultiLineString" => Kind::MultiLineString,
                    "MultiPolygon" => Kind::MultiPolygon,
                    _ => return None,
                });
                Some(())
            }
            "coordinates" if !std::mem::replace(&mut is_read, true) => {
                scanner.coordinates(kind?, dims, wkb)
            }
            "bbox" => scanner.value().map(drop),
            _ => None,
        })?;
        is_read.then_some(())
    }
}

/// The feature that `text` starts with, and its length in bytes. An ordinary geometry is appended to `wkb`.
/// Any other is left in the feature as JSON.
pub(super) fn feature<'a>(text: &'a str, wkb: &mut Vec<u8>) -> Option<(Feature<'a>, usize)> {
    let (mut scanner, start) = (Scanner { text, at: 0 }, wkb.len());
    let (mut feature, mut is_feature) = (Feature::default(), false);
    let present = |json: &&str| *json != "null";
    let members = scanner.members(|scanner, name| {
        match name {
            "type" => {
                is_feature =
                    scanner.plain_string().filter(|&name| name == "Feature").map(|_| true)?
            }
            "id" => feature.id = Some(scanner.shallow_value()?).filter(present),
            "properties" if scanner.peek()? == b'{' => {
                let mut properties = Vec::with_capacity(8);
                scanner.members(|scanner, name| {
                    properties.push((name.into(), scanner.shallow_value()?));
                    (properties.len() <= MAX_COLUMNS).then_some(())
                })?;
                feature.properties = Members(properties);
            }
            "properties" => {
                feature.properties = (scanner.value()? == "null").then(Members::default)?
            }
            "geometry" => {
                let at = scanner.at;
                wkb.truncate(start);
                let is_read = [Dims::Xy, Dims::Xyz].into_iter().any(|dims| {
                    let is_read = scanner.geometry(dims, wkb).is_some();
                    if !is_read {
                        scanner.at = at;
                        wkb.truncate(start);
                    }
                    is_read
                });
                feature.geometry =
                    if is_read { None } else { Some(scanner.value()?).filter(present) };
            }
            "bbox" => drop(scanner.value()?),
            "crs" | "features" => return None,
            _ => {
                feature.foreign.get_or_insert(name.into());
                scanner.value()?;
            }
        }
        Some(())
    });
    if members.is_none() || !is_feature {
        wkb.truncate(start);
        return None;
    }
    Some((feature, scanner.at))
}
