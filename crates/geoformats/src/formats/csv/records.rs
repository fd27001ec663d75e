//! Splits CSV into the same records as the `csv` crate does, but with cells that borrow from the text.

use std::borrow::Cow;
use std::io::{self, BufRead};

use crate::Error;
use crate::limits::{MAX_COLUMNS, too_long, too_wide};

/// The delimiter and the quote character.
#[derive(Debug, Clone, Copy)]
pub(super) struct Dialect {
    pub delimiter: u8,
    /// `None` where no cell is quoted.
    pub quote: Option<u8>,
}

/// Why a record cannot be read, nor any after it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum RecordError {
    OpenQuote,
    TooLong,
    TooWide,
}

impl From<RecordError> for Error {
    fn from(record_error: RecordError) -> Error {
        let hint = "if quotes are ordinary characters here, --quote none says so";
        match record_error {
            RecordError::OpenQuote => {
                Error::data("a quote that opens in this row is not closed at the end of its cell")
                    .hint(hint)
            }
            RecordError::TooLong => too_long().hint(hint),
            RecordError::TooWide => too_wide(),
        }
    }
}

/// The position of the first of `marks` at or after `at`, or the length. Cells are too short for `memchr` to
/// be faster.
#[inline(always)]
fn find<const N: usize>(bytes: &[u8], mut at: usize, marks: [u8; N]) -> usize {
    const ONES: u64 = u64::MAX / 255;
    while let Some(word) = bytes[at..].first_chunk().copied().map(u64::from_le_bytes) {
        let zeros = |word: u64| word.wrapping_sub(ONES) & !word & ONES << 7;
        match marks.iter().fold(0, |found, &mark| found | zeros(word ^ (ONES * u64::from(mark)))) {
            0 => at += 8,
            found => return at + found.trailing_zeros() as usize / 8,
        }
    }
    at + bytes[at..].iter().take_while(|byte| !marks.contains(byte)).count()
}

fn is_line_end(byte: &u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}

/// The first record at or after `at`, which is outside one.
pub(super) fn record_start(text: &str, at: usize) -> usize {
    at + text.as_bytes()[at..].iter().take_while(|byte| is_line_end(byte)).count()
}

/// The start of the next line that is not empty.
pub(super) fn next_line(text: &str, at: usize) -> usize {
    record_start(text, find(text.as_bytes(), at, [b'\r', b'\n']))
}

/// The length in bytes of the record that `text` starts with, found without holding it in memory. A record of
/// more than `longest` bytes is too long.
pub(super) fn measure(
    mut text: impl BufRead,
    Dialect { delimiter, quote }: Dialect,
    longest: u64,
) -> io::Result<Result<u64, RecordError>> {
    #[derive(Clone, Copy, PartialEq)]
    enum At {
        CellStart,
        Plain,
        Quoted,
        AfterQuote,
    }
    let (mut state, mut len, mut cells) = (At::CellStart, 0, 1);
    let (mut has_stray_quote, mut spans_lines) = (false, false);
    loop {
        let bytes = text.fill_buf()?;
        let passed = match (state, quote) {
            (At::Plain, _) => memchr::memchr3(delimiter, b'\r', b'\n', bytes),
            (At::Quoted, Some(quote)) if spans_lines => memchr::memchr(quote, bytes),
            (At::Quoted, Some(quote)) => memchr::memchr3(quote, b'\r', b'\n', bytes),
            _ => Some(0),
        };
        let passed = passed.unwrap_or(bytes.len());
        let (next, is_at_end) = (bytes.get(passed).copied(), bytes.is_empty());
        text.consume(passed + usize::from(next.is_some()));
        len += passed as u64;
        if len > longest {
            return Ok(Err(RecordError::TooLong));
        }
        state = match (state, next) {
            (_, None) if is_at_end => break,
            (_, None) => continue,
            (At::Quoted, _) if next == quote => At::AfterQuote,
            (At::Quoted, Some(byte)) => {
                spans_lines |= is_line_end(&byte);
                At::Quoted
            }
            (At::CellStart | At::AfterQuote, _) if next == quote => At::Quoted,
            (_, Some(byte)) if is_line_end(&byte) => break,
            (_, Some(byte)) if byte == delimiter => {
                cells += 1;
                At::CellStart
            }
            _ => {
                has_stray_quote |= state == At::AfterQuote;
                At::Plain
            }
        };
        len += 1;
        if cells > MAX_COLUMNS {
            return Ok(Err(RecordError::TooWide));
        }
    }
    let has_swallowed_rows = spans_lines && (has_stray_quote || state == At::Quoted);
    Ok(if has_swallowed_rows { Err(RecordError::OpenQuote) } else { Ok(len) })
}

#[derive(Default)]
pub(super) struct CsvRecord<'a> {
    pub cells: Vec<Cow<'a, str>>,
    /// Whether a quote is never closed, or is closed inside its cell.
    pub has_stray_quote: bool,
    pub has_quoted_cell: bool,
}

impl<'a> CsvRecord<'a> {
    /// Reads the record at `at`, and returns where it ends. A quote opens only at the start of a cell.
    #[inline]
    pub(super) fn read(&mut self, text: &'a str, mut at: usize, dialect: Dialect) -> usize {
        let Dialect { delimiter, quote } = dialect;
        let (bytes, ends) = (text.as_bytes(), [delimiter, b'\r', b'\n']);
        self.cells.clear();
        (self.has_stray_quote, self.has_quoted_cell) = (false, false);
        loop {
            if let Some(mark) = quote.filter(|mark| bytes.get(at) == Some(mark)) {
                at = self.read_quoted(text, at + 1, mark, ends);
            } else {
                let end = find(bytes, at, ends);
                self.cells.push(text.get(at..end).unwrap_or_default().into());
                at = end;
            }
            if bytes.get(at) != Some(&delimiter) {
                return at;
            }
            at += 1;
        }
    }

    fn read_quoted(&mut self, text: &'a str, mut at: usize, mark: u8, ends: [u8; 3]) -> usize {
        let (bytes, mut cell) = (text.as_bytes(), Cow::Borrowed(""));
        self.has_quoted_cell = true;
        loop {
            let Some(quote) = memchr::memchr(mark, &bytes[at..]).map(|quote| at + quote) else {
                self.cells.push(cell + &text[at..]);
                self.has_stray_quote = true;
                return text.len();
            };
            let is_doubled = bytes.get(quote + 1) == Some(&mark);
            cell += &text[at..quote + usize::from(is_doubled)];
            at = quote + 1 + usize::from(is_doubled);
            if !is_doubled {
                let end = find(bytes, at, ends);
                self.has_stray_quote |= end > at;
                self.cells.push(cell + text.get(at..end).unwrap_or_default());
                return end;
            }
        }
    }

    #[inline]
    pub(super) fn record_error(&self) -> Option<RecordError> {
        let spans_lines = || self.cells.iter().any(|cell| cell.as_bytes().iter().any(is_line_end));
        if self.cells.len() > MAX_COLUMNS {
            return Some(RecordError::TooWide);
        }
        // A quote that is never closed swallows the rows after it, up to the next quote.
        (self.has_stray_quote && spans_lines()).then_some(RecordError::OpenQuote)
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        cases: 2000,
        ..Default::default()
    })]

    #[test]
    fn records_are_those_of_the_csv_crate(
        text in "(\"|\"\"|,|\r|\n|a| |é|0123456){0,30}",
        quote in proptest::option::weighted(0.8, proptest::strategy::Just(b'"')),
    ) {
        let dialect = Dialect { delimiter: b',', quote };
        let (mut ours, mut at, mut record) = (Vec::new(), record_start(&text, 0), CsvRecord::default());
        while at < text.len() {
            let end = record.read(&text, at, dialect);
            let expected = record.record_error().map_or(Ok((end - at) as u64), Err);
            let in_threes = io::BufReader::with_capacity(3, &text.as_bytes()[at..]);
            proptest::prop_assert_eq!(measure(in_threes, dialect, u64::MAX).unwrap(), expected);
            at = record_start(&text, end);
            ours.push(csv::StringRecord::from(&record.cells[..]));
        }
        let theirs = csv::ReaderBuilder::new().has_headers(false).flexible(true).quoting(quote.is_some()).from_reader(text.as_bytes()).into_records().map(Result::unwrap);
        proptest::prop_assert_eq!(ours, theirs.collect::<Vec<_>>());
    }
}
