//! Records, as the `csv` crate cuts them, but with cells that borrow from the text.

use std::borrow::Cow;
use std::io::{self, BufRead};

/// The first of `marks` at or after `at`, or the end. Cells are too short for `memchr` to pay.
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

/// Whether a quote that is open where `rest` starts is closed at the end of its cell.
pub(super) fn is_closed(mut rest: impl BufRead, delimiter: u8) -> io::Result<bool> {
    loop {
        let ready = rest.fill_buf()?;
        let (len, quote) = (ready.len(), memchr::memchr(b'"', ready));
        rest.consume(quote.map_or(len, |quote| quote + 1));
        match (quote, rest.fill_buf()?.first()) {
            (None, Some(_)) => {}
            (Some(_), Some(b'"')) => rest.consume(1),
            (Some(_), Some(next)) => return Ok(*next == delimiter || is_line_end(next)),
            (quote, None) => return Ok(quote.is_some()),
        }
    }
}

#[derive(Default)]
pub(super) struct Record<'a> {
    pub cells: Vec<Cow<'a, str>>,
    /// Whether a quote is never closed, or is closed inside its cell.
    pub has_stray_quote: bool,
}

impl<'a> Record<'a> {
    /// Reads the record at `at`, and returns where it ends. A quote opens only at the start of a cell.
    #[inline]
    pub(super) fn read(&mut self, text: &'a str, mut at: usize, delimiter: u8) -> usize {
        let (bytes, ends) = (text.as_bytes(), [delimiter, b'\r', b'\n']);
        self.cells.clear();
        self.has_stray_quote = false;
        loop {
            if bytes.get(at) == Some(&b'"') {
                at = self.read_quoted(text, at + 1, ends);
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

    fn read_quoted(&mut self, text: &'a str, mut at: usize, ends: [u8; 3]) -> usize {
        let (bytes, mut cell) = (text.as_bytes(), Cow::Borrowed(""));
        loop {
            let Some(quote) = memchr::memchr(b'"', &bytes[at..]).map(|quote| at + quote) else {
                self.cells.push(cell + &text[at..]);
                self.has_stray_quote = true;
                return text.len();
            };
            let is_doubled = bytes.get(quote + 1) == Some(&b'"');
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

    /// A quote that is never closed swallows the rows after it, up to the next quote.
    pub(super) fn has_swallowed_rows(&self) -> bool {
        self.has_stray_quote
            && self.cells.iter().any(|cell| cell.as_bytes().iter().any(is_line_end))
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
    fn records_are_those_of_the_csv_crate(text in "(\"|\"\"|,|\r|\n|a| |é|0123456){0,30}") {
        let (mut ours, mut at, mut record) = (Vec::new(), record_start(&text, 0), Record::default());
        while at < text.len() {
            at = record_start(&text, record.read(&text, at, b','));
            ours.push(csv::StringRecord::from(&record.cells[..]));
        }
        let theirs = super::header::reader(text.as_bytes(), b',').into_records().map(Result::unwrap);
        proptest::prop_assert_eq!(ours, theirs.collect::<Vec<_>>());
    }
}
