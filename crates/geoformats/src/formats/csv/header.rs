//! Finds the dialect, the header and the geometry together: the header is the first row that, under
//! some delimiter, has a geometry's name or stands above a column of geometry.

use std::borrow::Cow;

use super::records::{CsvRecord, Dialect, RecordError, measure, record_start};
use crate::limits::{MAX_COLUMNS, too_wide};
use crate::table::candidates::{self, Candidate, SAMPLE_ROWS};
use crate::table::names::{self, GeometrySource};
use crate::text::dates::DateFormat;
use crate::text::utf8::{Text, TextWindow};
use crate::{ColumnType, Error, ReadOptions, Result};

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// Files with these delimiters often quote nothing, whatever their cells hold.
const SELDOM_QUOTED: [u8; 2] = [b'\t', b'|'];
const ROWS_SEARCHED: usize = 50;
/// The header must start within this many bytes of the file's start.
const BYTES_SEARCHED: u64 = 1 << 20;
const MAX_HEADER_BYTES: u64 = 8 << 20;

#[derive(Clone)]
pub(super) struct CsvHeader {
    pub dialect: Dialect,
    /// Whether the rows may yet show that quotes are ordinary characters.
    pub may_be_unquoted: bool,
    pub names: Vec<String>,
    /// Where the geometry is, which is the first of `candidates`.
    pub geometry: GeometrySource,
    pub candidates: Vec<Candidate>,
    /// Whether pairs have addresses above them, so that their column stays as an attribute.
    pub has_addresses: bool,
    /// For each column, the type that `--types` declares.
    pub declared: Vec<Option<ColumnType>>,
    pub date_format: Option<DateFormat>,
    /// The byte offsets at which the header starts and ends.
    pub start: u64,
    pub end: u64,
    /// The number of rows above the header that are not blank.
    pub titles: usize,
    /// Whether a space follows each delimiter, as people type it.
    pub is_spaced: bool,
}

impl CsvHeader {
    /// The columns that are not the geometry's.
    pub(super) fn attributes(&self) -> impl Iterator<Item = usize> {
        (0..self.names.len())
            .filter(|column| self.has_addresses || !self.geometry.columns().contains(column))
    }

    /// A column with no name is known by its number.
    pub(super) fn name(&self, column: usize) -> String {
        match self.names[column].as_str() {
            "" => format!("field_{}", column + 1),
            name => name.to_owned(),
        }
    }

    fn declare(&mut self, options: &ReadOptions) -> Result<()> {
        let names: Vec<_> = (0..self.names.len()).map(|column| self.name(column)).collect();
        for column in options.text_columns.iter().filter_map(|name| names::position(&names, name)) {
            self.declared[column] = Some(ColumnType::Text);
        }
        for (name, declared) in &options.column_types {
            let missing =
                || Error::argument(format!("--types names `{name}`, and there is no such column"));
            self.declared[names::position(&names, name).ok_or_else(missing)?] = Some(*declared);
        }
        self.date_format = options.date_format.as_deref().map(DateFormat::new).transpose()?;
        Ok(())
    }
}

pub(super) fn is_blank<'a>(mut cells: impl Iterator<Item = &'a str>) -> bool {
    cells.all(|cell| cell.chars().all(|c| c.is_whitespace() || c == '\u{1a}'))
}

/// One of the top rows, and where it lies.
struct TopRow<'a> {
    cells: Vec<Cow<'a, str>>,
    start: usize,
    end: usize,
}

/// The first rows that are not blank. The window may cut the last one short.
fn top_rows(text: &str, dialect: Dialect) -> Vec<TopRow<'_>> {
    let (mut rows, mut start, mut record) =
        (Vec::new(), record_start(text, 0), CsvRecord::default());
    while start < text.len() && rows.len() < ROWS_SEARCHED + SAMPLE_ROWS {
        let end = record.read(text, start, dialect);
        if !is_blank(record.cells.iter().map(|cell| &**cell)) {
            rows.push(TopRow { cells: std::mem::take(&mut record.cells), start, end });
        }
        start = record_start(text, end);
    }
    rows
}

/// The result of looking for a header with one dialect.
enum Search {
    Found(Box<CsvHeader>),
    /// A row is past a limit, which counts only if no other dialect has a header.
    Stopped(Error),
    NotFound,
}

fn search(
    text: &Text,
    window: &TextWindow,
    dialect: Dialect,
    options: &ReadOptions,
) -> Result<Search> {
    let (rows, mut titles) = (top_rows(&window.text, dialect), 0);
    for (index, TopRow { cells, start, end }) in rows.iter().enumerate().take(ROWS_SEARCHED) {
        let start = *start as u64;
        if start >= BYTES_SEARCHED {
            break;
        } else if *end == window.text.len() && !window.is_last || cells.len() > MAX_COLUMNS {
            return Ok(match measure(text.from(start)?, dialect, MAX_HEADER_BYTES)? {
                Ok(len) => {
                    search(text, &text.window(0..start + len + BYTES_SEARCHED)?, dialect, options)?
                }
                Err(RecordError::OpenQuote) => Search::NotFound,
                Err(RecordError::TooWide) => Search::Stopped(too_wide().at(text.line_at(start))),
                Err(RecordError::TooLong) => Search::Stopped(Error::data(format!(
                    "read as CSV, it has no header within the limit of {} MiB",
                    MAX_HEADER_BYTES >> 20
                ))),
            });
        }
        // A space after the delimiter hides the quotes from the parser.
        let names: Vec<_> =
            cells.iter().map(|name| name.trim().trim_matches('"').to_owned()).collect();
        let below = rows[index + 1..].iter().take(SAMPLE_ROWS);
        let sample = |column: usize| {
            Ok(below.clone().filter_map(|row| Some(Cow::from(&**row.cells.get(column)?))).collect())
        };
        let candidates = candidates::find(&names, 0..names.len(), options, sample)?;
        if let Some(&Candidate { geometry, .. }) = candidates.first() {
            let quotes_its_names = window.text[start as usize..].starts_with('"');
            return Ok(Search::Found(Box::new(CsvHeader {
                dialect,
                may_be_unquoted: SELDOM_QUOTED.contains(&dialect.delimiter)
                    && options.quote.is_none()
                    && dialect.quote.is_some()
                    && !quotes_its_names,
                declared: vec![None; names.len()],
                date_format: None,
                has_addresses: false,
                is_spaced: cells.len() > 1 && cells[1..].iter().all(|name| name.starts_with(' ')),
                names,
                geometry,
                candidates,
                start,
                end: *end as u64,
                titles,
            })));
        }
        titles += usize::from(!cells[0].starts_with("sep="));
    }
    Ok(Search::NotFound)
}

pub(super) fn find(text: &Text, options: &ReadOptions) -> Result<CsvHeader> {
    let delimiters = options.delimiter.map_or(DELIMITERS.to_vec(), |delimiter| vec![delimiter]);
    let quote = options.quote.unwrap_or(Some(b'"'));
    if options.delimiter.into_iter().chain(quote).any(|mark| !mark.is_ascii()) {
        return Err(Error::argument("the delimiter and the quote must be ASCII characters"));
    }
    let window = text.window(0..BYTES_SEARCHED)?;
    let (mut headers, mut refusal) = (Vec::new(), None);
    for delimiter in delimiters {
        let mut found = search(text, &window, Dialect { delimiter, quote }, options)?;
        // A lone quote in the first rows hides their values.
        if matches!(found, Search::NotFound)
            && headers.is_empty()
            && options.quote.is_none()
            && SELDOM_QUOTED.contains(&delimiter)
        {
            found = search(text, &window, Dialect { delimiter, quote: None }, options)?;
        }
        match found {
            Search::Found(header) => headers.push(*header),
            Search::Stopped(error) => refusal = refusal.or(Some(error)),
            Search::NotFound => {}
        }
    }
    let best = headers
        .into_iter()
        .min_by_key(|header| (header.end, std::cmp::Reverse(header.names.len())));
    let mut header = best.ok_or_else(|| {
        refusal.unwrap_or_else(|| {
            let start = &window.text[..window.text.floor_char_boundary(200)];
            let (line, wanted) =
                (start.trim_start().lines().next().unwrap_or_default(), names::wanted(options));
            Error::data(format!("read as CSV, starting {line:?}, it has no header with {wanted}"))
        })
    })?;
    header.declare(options)?;
    Ok(header)
}
