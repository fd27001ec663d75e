//! Finds the delimiter, the header and the geometry together: the header is the first row that, under
//! some delimiter, names a geometry.

use std::io::Read;

use csv::StringRecord;

use super::records::Dialect;
use crate::limits::{MAX_COLUMNS, too_wide};
use crate::table::names::{self, Geometry, find_geometry};
use crate::text::utf8::Text;
use crate::{Error, ReadOptions, Result};

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
const ROWS_SEARCHED: usize = 50;
/// The header starts within so many bytes, and ends within the larger number.
const BYTES_SEARCHED: u64 = 1 << 20;
const MAX_HEADER_BYTES: u64 = 8 << 20;

#[derive(Clone)]
pub(super) struct Header {
    pub dialect: Dialect,
    pub names: Vec<String>,
    pub geometry: Geometry,
    /// Where the rows start.
    pub end: u64,
    /// How many rows with something in them lie above it.
    pub titles: usize,
    /// Whether a space follows each delimiter, as people type it.
    pub is_spaced: bool,
}

impl Header {
    /// The columns that are not the geometry's.
    pub(super) fn attributes(&self) -> impl Iterator<Item = usize> {
        (0..self.names.len()).filter(|&column| match self.geometry {
            Geometry::Shape(shape) => column != shape,
            Geometry::Point { x, y, .. } => column != x && column != y,
        })
    }
}

pub(super) fn reader<R: Read>(text: R, dialect: Dialect) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .delimiter(dialect.delimiter)
        .quoting(dialect.quote.is_some())
        .quote(dialect.quote.unwrap_or_default())
        .has_headers(false)
        .flexible(true)
        .from_reader(text)
}

pub(super) fn is_blank<'a>(mut cells: impl Iterator<Item = &'a str>) -> bool {
    cells.all(|cell| cell.chars().all(|c| c.is_whitespace() || c == '\u{1a}'))
}

/// What the top rows are under one dialect.
enum Search {
    Found(Header),
    /// A row is past a limit, which counts only if no other dialect has a header.
    Stopped(Error),
    NotFound,
}

fn search(text: &Text, dialect: Dialect, options: &ReadOptions) -> Result<Search> {
    let (mut reader, mut record, mut titles) =
        (reader(text.from(0)?.take(MAX_HEADER_BYTES), dialect), csv::ByteRecord::new(), 0);
    while titles < ROWS_SEARCHED
        && reader.position().byte() < BYTES_SEARCHED
        && reader.read_byte_record(&mut record).unwrap_or(false)
    {
        let start = record.position().map_or(0, csv::Position::byte);
        if record.len() > MAX_COLUMNS {
            return Ok(Search::Stopped(too_wide().at(text.line_at(start))));
        } else if reader.position().byte() == MAX_HEADER_BYTES {
            let limit = MAX_HEADER_BYTES >> 20;
            let cause = format!("read as CSV, it has no header within the limit of {limit} MiB");
            return Ok(Search::Stopped(Error::data(cause)));
        }
        let record = StringRecord::from_byte_record_lossy(std::mem::take(&mut record));
        // A space after the delimiter hides the quotes from the parser.
        let names: Vec<_> =
            record.iter().map(|name| name.trim().trim_matches('"').to_owned()).collect();
        if let Some(geometry) =
            find_geometry(&names, options).map_err(|error| error.at(text.line_at(start)))?
        {
            let is_spaced =
                record.len() > 1 && record.iter().skip(1).all(|name| name.starts_with(' '));
            return Ok(Search::Found(Header {
                is_spaced,
                dialect,
                names,
                geometry,
                end: reader.position().byte(),
                titles,
            }));
        }
        titles += usize::from(!is_blank(record.iter()) && !record[0].starts_with("sep="));
    }
    Ok(Search::NotFound)
}

pub(super) fn find(text: &Text, options: &ReadOptions) -> Result<Header> {
    let delimiters = options.delimiter.map_or(DELIMITERS.to_vec(), |delimiter| vec![delimiter]);
    let (mut headers, mut refusal) = (Vec::new(), None);
    for delimiter in delimiters {
        match search(text, Dialect { delimiter, quote: Some(b'"') }, options)? {
            Search::Found(header) => headers.push(header),
            Search::Stopped(error) => refusal = refusal.or(Some(error)),
            Search::NotFound => {}
        }
    }
    let best = headers
        .into_iter()
        .min_by_key(|header| (header.end, std::cmp::Reverse(header.names.len())));
    best.ok_or_else(|| {
        if let Some(error) = refusal {
            return error;
        }
        let mut start = Vec::new();
        let _ = text.from(0).map(|text| text.take(200).read_to_end(&mut start));
        let start = String::from_utf8_lossy(&start);
        let wanted = names::wanted(options);
        let line = start.trim_start().lines().next().unwrap_or_default();
        Error::data(format!("read as CSV, starting {line:?}, it has no header with {wanted}"))
    })
}
