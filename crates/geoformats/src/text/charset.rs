//! Encodings, by their names or by a guess.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};
use oem_cp::code_table::DECODING_TABLE_CP_MAP;

use crate::report::Report;
use crate::{Error, ReadOptions, Result};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Charset {
    Standard(&'static Encoding),
    /// A DOS code page, which the web's encodings leave out.
    Dos(u16),
}

impl Charset {
    pub(crate) const UTF_8: Charset = Charset::Standard(UTF_8);

    pub(crate) fn from_code_page(number: u16) -> Option<Charset> {
        let dos = || DECODING_TABLE_CP_MAP.get(&number).map(|_| Charset::Dos(number));
        codepage::to_encoding_no_replacement(number).map(Charset::Standard).or_else(dos)
    }

    /// From a name as people and `.cpg` files spell them: `latin1`, `CP936`, `ANSI 1252`, `88592`.
    pub(crate) fn from_label(label: &str) -> Option<Charset> {
        let standard = |label: &str| {
            Encoding::for_label_no_replacement(label.as_bytes()).map(Charset::Standard)
        };
        let label = label
            .trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}')
            .to_ascii_lowercase()
            .replace('_', "-");
        let digits: String = label.chars().filter(char::is_ascii_digit).collect();
        (standard(&label)
            .or_else(|| standard(&label.replace('-', "")))
            .or_else(|| standard(&label.replace('-', "_"))))
        .or_else(|| standard(&format!("iso-8859-{}", digits.strip_prefix("8859")?)))
        .or_else(|| Charset::from_code_page(digits.parse().ok()?))
    }

    pub(crate) fn from_options(options: &ReadOptions) -> Result<Option<Charset>> {
        let parse = |label: &String| {
            Charset::from_label(label)
                .ok_or_else(|| Error::argument(format!("`{label}` is not a known encoding")))
        };
        options.encoding.as_ref().map(parse).transpose()
    }

    /// The likeliest encoding of text that is not UTF-8. It adds a warning, since the guess may be wrong.
    pub(crate) fn guess(sample: &[u8], report: &Report) -> Charset {
        let mut detector = chardetng::EncodingDetector::new();
        detector.feed(sample, false);
        let charset = Charset::Standard(detector.guess(None, false));
        report.warnings.add(format!(
            "the text is not UTF-8 and was read as {charset}; --encoding names another"
        ));
        charset
    }

    #[inline]
    pub(crate) fn decode(self, bytes: &[u8]) -> Result<Cow<'_, str>> {
        let decoded = match self {
            // For a short cell, `encoding_rs` takes several times as long as this check.
            _ if self == Charset::UTF_8 => str::from_utf8(bytes).ok().map(Cow::from),
            Charset::Standard(encoding) => {
                encoding.decode_without_bom_handling_and_without_replacement(bytes)
            }
            Charset::Dos(number) => DECODING_TABLE_CP_MAP
                .get(&number)
                .and_then(|table| table.decode_string_checked(bytes))
                .map(Cow::from),
        };
        decoded.ok_or_else(|| self.mismatch())
    }

    pub(super) fn mismatch(self) -> Error {
        Error::data(format!("the text is not valid {self}; --encoding names another encoding"))
    }
}

impl std::fmt::Display for Charset {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Charset::Standard(encoding) => f.write_str(encoding.name()),
            Charset::Dos(number) => write!(f, "CP{number}"),
        }
    }
}

/// The most text that [`Charset::guess`] needs.
pub(crate) const SAMPLE_BYTES: usize = 1 << 16;
