//! Cuts CSV between records by looking at its quotes alone, so that the pieces can be parsed in parallel.

use std::io::Read;

use memchr::{memchr, memrchr2};

use crate::Result;

/// Whole records, and where they start in the text.
pub(super) struct Piece {
    pub start: u64,
    pub bytes: Vec<u8>,
}

/// The last line end that is outside quotes, in text that starts outside them. As in the `csv` crate, a
/// quote opens only at the start of a cell.
fn last_line_end(text: &[u8], delimiter: u8) -> Option<usize> {
    let (mut found, mut outside, mut at) = (None, 0, 0);
    loop {
        let quote = memchr(b'"', &text[at..]).map(|quote| at + quote);
        if let Some(quote) = quote
            .filter(|&quote| quote > 0 && ![delimiter, b'\r', b'\n'].contains(&text[quote - 1]))
        {
            at = quote + 1;
            continue;
        }
        let plain = &text[outside..quote.unwrap_or(text.len())];
        found = memrchr2(b'\r', b'\n', plain).map(|end| outside + end).or(found);
        let Some(opening) = quote else { return found };
        at = opening;
        // A doubled quote closes and opens again.
        while text.get(at) == Some(&b'"') {
            let Some(closing) = memchr(b'"', &text[at + 1..]) else { return found };
            at += closing + 2;
        }
        outside = at;
    }
}

/// Pieces of about `size` bytes of `text`, which is at `start`. Each after the first starts with a line
/// end, so that the parser takes nothing in it for a byte-order mark.
pub(super) fn pieces(
    mut text: impl Read,
    mut start: u64,
    delimiter: u8,
    size: usize,
) -> impl Iterator<Item = Result<Piece>> {
    let mut rest = Vec::new();
    let mut next = move || {
        let mut bytes = std::mem::take(&mut rest);
        loop {
            // Doubling keeps the work on a huge record in proportion to it.
            let wanted = size.max(bytes.len());
            bytes.reserve(wanted);
            if text.by_ref().take(wanted as u64).read_to_end(&mut bytes)? < wanted {
                break;
            }
            if let Some(end) = last_line_end(&bytes, delimiter).filter(|&end| end > 0) {
                rest = bytes.split_off(end);
                break;
            }
        }
        let piece = Piece { start, bytes };
        start += piece.bytes.len() as u64;
        Ok(Some(piece).filter(|piece| !piece.bytes.is_empty()))
    };
    std::iter::from_fn(move || next().transpose())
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
    fn pieces_have_the_records_of_the_whole(text in "[\"\",,\r\n\na \u{feff}]{0,40}", size in 1..9usize) {
        let records = |text: &[u8]| -> Vec<_> {
            super::header::reader(text, b',').into_records().map(Result::unwrap).collect()
        };
        let each = pieces(text.as_bytes(), 0, b',', size).flat_map(|piece| records(&piece.unwrap().bytes));
        proptest::prop_assume!(!text.starts_with('\u{feff}'));
        proptest::prop_assert_eq!(each.collect::<Vec<_>>(), records(text.as_bytes()));
    }
}
