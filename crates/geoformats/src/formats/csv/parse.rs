//! Parses CSV in pieces, on every core. A line end may be inside quotes, so a thread can only guess where its
//! piece's first record starts. Its result is used if the piece before ends at that offset. Otherwise the
//! piece is parsed again.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::types::LargeBinaryType;

use super::column::ColumnInference;
use super::header::CsvHeader;
use super::records::{CsvRecord, RecordError, measure, next_line, record_start};
use super::row::{CsvRow, has_plain_quotes};
use crate::geometry::cell;
use crate::interface::ahead_by;
use crate::limits::MAX_RECORD_BYTES;
use crate::report::Warnings;
use crate::table::names::GeometrySource;
use crate::table::packed_cells::PackedCells;
use crate::table::unmarked::put_point;
use crate::text::blocks::{Block, BlockCache, Faults, Untyped};
use crate::text::numbers::{DecimalMark, MarkEvidence};
use crate::text::utf8::{Text, TextWindow};
use crate::{Error, Result};

/// The bytes read beyond a piece, for the record that crosses its end.
const OVERLAP: u64 = 16 << 10;
/// The longest record, in bytes, that is read after a guess. A wrong guess may open a quote that runs to the
/// end of the text.
const LONGEST_AFTER_A_GUESS: u64 = 16 << 20;
const LINES_TRIED: usize = 64;
/// The most cells in a block. Short rows under a wide header take far more memory than their text.
const BLOCK_CELLS: usize = 1 << 18;

/// What some rows show of the columns' types and the CRS. Positions are byte offsets in the text.
#[derive(Default)]
pub(super) struct CsvInference {
    pub columns: Vec<ColumnInference>,
    pub marks: MarkEvidence,
    pub blank: usize,
    pub short: usize,
    pub has_geojson: bool,
    pub has_addresses: bool,
    /// The first SRID, and the first other one.
    pub srids: Vec<(u32, u64)>,
    /// The row that could not be cut into cells, if there was one. Parsing stops there.
    pub record_error: Option<(RecordError, u64)>,
}

impl CsvInference {
    fn note_srid(&mut self, srid: u32, start: u64) {
        if self.srids.len() < 2 && self.srids.iter().all(|(known, _)| *known != srid) {
            self.srids.push((srid, start));
        }
    }

    fn new(header: &CsvHeader) -> CsvInference {
        CsvInference {
            columns: header.declared.iter().copied().map(ColumnInference::new).collect(),
            ..CsvInference::default()
        }
    }

    /// `is_plain` says that the row has a point whose coordinates are plain numbers.
    fn see(&mut self, row: &CsvRow, start: u64, is_plain: bool) {
        self.short += usize::from(row.cells.len() < self.columns.len());
        let format = row.header.date_format.as_ref();
        for (column, cell) in self.columns.iter_mut().zip(row.cells) {
            column.see(cell, start, format);
        }
        match row.header.geometry {
            GeometrySource::Point { .. } if is_plain && self.marks.knows_the_point() => {}
            GeometrySource::Point { x, y, .. } => {
                [x, y].into_iter().for_each(|column| self.marks.see(row.cell(column)))
            }
            GeometrySource::Shape(column) => {
                let cell = row.cell(column).trim();
                self.has_geojson |= cell::is_geojson(cell);
                if let Some(srid) = cell::srid(cell) {
                    self.note_srid(srid, start);
                }
            }
            GeometrySource::Pair { column, .. } => {
                self.has_addresses |= row.cell(column).trim().contains('\n')
            }
        }
    }

    fn add(&mut self, later: CsvInference, text: &Text) -> Result<()> {
        later.srids.into_iter().for_each(|(srid, start)| self.note_srid(srid, start));
        if let [(first, _), (other, start)] = self.srids[..] {
            return Err(Error::data(format!("the SRID is {other} here and {first} above"))
                .at(text.line_at(start)));
        }
        (self.record_error, self.has_geojson) =
            (later.record_error, self.has_geojson || later.has_geojson);
        self.columns.iter_mut().zip(later.columns).for_each(|(column, later)| column.add(later));
        self.marks.add(later.marks);
        self.has_addresses |= later.has_addresses;
        (self.blank, self.short) = (self.blank + later.blank, self.short + later.short);
        Ok(())
    }
}

/// Turns records into a block: each attribute's cells as text, and then the geometry.
struct RowParser<'a> {
    header: &'a CsvHeader,
    mark: Option<DecimalMark>,
    inference: CsvInference,
    attributes: Vec<(usize, PackedCells)>,
    wkb: PackedCells,
    faults: Faults,
    warnings: Warnings,
}

impl<'a> RowParser<'a> {
    fn new(header: &'a CsvHeader, mark: Option<DecimalMark>) -> RowParser<'a> {
        let attributes =
            header.attributes().map(|column| (column, PackedCells::default())).collect();
        let (wkb, faults, warnings) = Default::default();
        RowParser {
            header,
            mark,
            inference: CsvInference::new(header),
            attributes,
            wkb,
            faults,
            warnings,
        }
    }

    /// Reads the records that start in `range`, up to `most_rows`, and returns where the next one starts.
    /// It stops early at one that may go on beyond the window.
    fn read(&mut self, window: &TextWindow, range: Range<u64>, most_rows: usize) -> u64 {
        let (text, mut record) = (&window.text, CsvRecord::default());
        let mut at = record_start(text, (range.start - window.start) as usize);
        while at < text.len()
            && window.start + (at as u64) < range.end
            && self.wkb.len() < most_rows
        {
            let (start, end) =
                (window.start + at as u64, record.read(text, at, self.header.dialect));
            if end == text.len() && !window.is_last {
                break;
            } else if let Some(record_error) = record.record_error() {
                self.inference.record_error = Some((record_error, start));
                return range.end;
            } else if record.has_quoted_cell
                && self.header.may_be_unquoted
                && has_plain_quotes(self.header, &record, &text[at..end])
            {
                self.inference.record_error = Some((RecordError::OpenQuote, start));
                return range.end;
            }
            self.add(&CsvRow { header: self.header, cells: &record.cells }, text, start);
            at = record_start(text, end);
        }
        window.start + at as u64
    }

    #[inline]
    fn add(&mut self, row: &CsvRow, text: &str, start: u64) {
        let plain = row.plain_point(text).filter(|_| self.mark.is_none());
        if plain.is_none() && row.is_blank() {
            return self.inference.blank += 1;
        }
        if let Some((position, is_lon_lat)) = plain {
            put_point(Some(position), is_lon_lat, &mut self.wkb.bytes, &self.warnings);
        } else if let Err(error) = row.geometry(self.mark, &mut self.wkb.bytes, &self.warnings) {
            // A row that will be left out has no say in the others' types, CRS or decimal mark.
            if row.has_grouped_point() {
                self.inference.see(row, start, false);
            }
            self.wkb.restart_cell();
            return self.faults.push((start, error));
        }
        self.inference.see(row, start, plain.is_some());
        self.wkb.end_cell();
        self.attributes.iter_mut().for_each(|(column, cells)| cells.push(row.cell(*column)));
    }

    fn take(&mut self) -> Result<Untyped> {
        let attributes = self.attributes.iter_mut().map(|(_, cells)| cells.take_text());
        let arrays =
            attributes.chain([self.wkb.take::<LargeBinaryType>()]).collect::<Result<_>>()?;
        let (faults, warnings) =
            (std::mem::take(&mut self.faults), std::mem::take(&mut self.warnings));
        Ok(Untyped { arrays, faults, warnings })
    }
}

/// Parses one block again, with the decimal mark that the coordinates have shown.
pub(super) fn parse_again(
    text: &Text,
    header: &CsvHeader,
    mark: Option<DecimalMark>,
    place: Range<u64>,
) -> Result<Untyped> {
    let mut parser = RowParser::new(header, mark);
    parser.read(&text.window(place.start..place.end + 1)?, place, usize::MAX);
    parser.take()
}

/// The result of parsing consecutive records.
struct ParsedRange {
    place: Range<u64>,
    inference: CsvInference,
    blocks: Vec<Block<Range<u64>>>,
}

/// Parses the records that start in `range`, the first of them at its start. If that start is a guess,
/// parsing ends early before a very long record.
fn parse_range(
    cache: &BlockCache,
    header: &CsvHeader,
    mut window: TextWindow,
    range: Range<u64>,
    is_guess: bool,
) -> Result<ParsedRange> {
    let (mut parser, mut blocks) = (RowParser::new(header, None), Vec::new());
    let (most_rows, mut start, mut at) =
        (BLOCK_CELLS.div_ceil(header.names.len()), range.start, range.start);
    loop {
        at = parser.read(&window, at..range.end, most_rows);
        let is_full = parser.wkb.len() == most_rows;
        let mut has_ended = at >= range.end || !is_full && window.is_last;
        if !is_full && !has_ended {
            // The next record goes on beyond the window. It is measured first, so that one past a limit is
            // never loaded.
            let longest = if is_guess { LONGEST_AFTER_A_GUESS } else { MAX_RECORD_BYTES };
            match measure(cache.text.from(at)?, header.dialect, longest)? {
                Ok(len) => window = cache.text.window(at..at + len + OVERLAP)?,
                Err(_) if is_guess => has_ended = true,
                Err(record_error) => {
                    (parser.inference.record_error, at, has_ended) =
                        (Some((record_error, at)), range.end, true)
                }
            }
        }
        if is_full || has_ended {
            blocks.push(cache.keep(std::mem::replace(&mut start, at)..at, parser.take()?));
        }
        if has_ended {
            return Ok(ParsedRange { place: range.start..at, inference: parser.inference, blocks });
        }
    }
}

/// The first line that looks like a record, and not like the rest of a quoted cell.
fn guess_start(text: &str, header: &CsvHeader) -> usize {
    let lines =
        std::iter::successors(Some(next_line(text, 0)), |&line| Some(next_line(text, line)));
    let mut record = CsvRecord::default();
    let is_likely = |&line: &usize| {
        record.read(text, line, header.dialect);
        let ends_a_quote = |cell: &str| {
            cell.bytes().filter(|&byte| Some(byte) == header.dialect.quote).count() % 2 == 1
        };
        record.cells.len() == header.names.len()
            && !record.has_stray_quote
            && !record.cells.iter().any(|cell| ends_a_quote(cell))
    };
    lines.take(LINES_TRIED).find(is_likely).unwrap_or_else(|| next_line(text, 0))
}

pub(super) fn parse_all(
    cache: &BlockCache,
    header: &CsvHeader,
) -> Result<(CsvInference, Vec<Block<Range<u64>>>)> {
    // An offset beyond all others, so that no piece is taken after a record that cannot be read.
    const STOPPED: u64 = u64::MAX;
    let shared = Arc::new(header.clone());
    let job = |piece: Range<u64>| {
        let (cache, header) = (cache.clone(), shared.clone());
        Ok(move || {
            // The window starts one byte early, since that byte may end a line.
            let window = cache.text.window(piece.start - 1..piece.end + OVERLAP)?;
            let start = match piece.start == header.end {
                true => piece.start,
                false => window.start + guess_start(&window.text, &header) as u64,
            };
            (start < piece.end)
                .then(|| parse_range(&cache, &header, window, start..piece.end, true))
                .transpose()
        })
    };
    let (mut inference, mut blocks, mut at) = (CsvInference::new(header), Vec::new(), header.end);
    let mut take = |parsed: ParsedRange| {
        blocks.extend(parsed.blocks);
        inference.add(parsed.inference, &cache.text)?;
        Ok::<_, Error>(if inference.record_error.is_some() { STOPPED } else { parsed.place.end })
    };
    let mut pieces = cache.text.pieces(header.end)?;
    for guessed in ahead_by(cache.most_ahead, cache.text.pieces(header.end)?.map(job)) {
        let for_sure = |range: Range<u64>| {
            parse_range(
                cache,
                header,
                cache.text.window(range.start..range.end + OVERLAP)?,
                range,
                false,
            )
        };
        if let Some(guessed) = guessed? {
            if at < guessed.place.start {
                at = take(for_sure(at..guessed.place.start)?)?;
            }
            if at == guessed.place.start {
                at = take(guessed)?;
            }
        }
        if let Some(piece) = pieces.next().filter(|piece| at < piece.end) {
            at = take(for_sure(at..piece.end)?)?;
        }
        if at == STOPPED {
            break;
        }
    }
    Ok((inference, blocks))
}
