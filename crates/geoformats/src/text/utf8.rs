//! Gives any text input as UTF-8 that threads can read in pieces. This is the only place that chooses the
//! encoding of CSV and GeoJSON.

use std::io::{BufRead, BufWriter, IntoInnerError, Read, Write};
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use encoding_rs::{DecoderResult, Encoding};

use super::charset::{Charset, SAMPLE_BYTES};
use crate::files::Input;
use crate::interface::{PIECE_BYTES, ahead};
use crate::report::Report;
use crate::{Error, Place, ReadOptions, Result};

/// Whether text with some invalid bytes has far more valid UTF-8 accents. Such text is damaged, and reading
/// it in a code page would garble all of its accents.
fn is_mostly_utf_8(sample: &[u8]) -> bool {
    let accents: usize = sample
        .utf8_chunks()
        .map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count())
        .sum();
    accents > 2 * sample.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count()
}

fn continues(byte: u8) -> bool {
    byte & 0xc0 == 0x80
}

/// A range of a [`Text`] in memory. If the range starts inside a character, those bytes become spaces.
pub(crate) struct TextWindow {
    pub start: u64,
    pub text: String,
    pub is_last: bool,
}

/// An input that is valid UTF-8 from `start` on, which is after any byte-order mark.
#[derive(Clone)]
pub(crate) struct Text {
    input: Input,
    start: u64,
    /// The number of line ends up to the end of each piece, for as many pieces as messages have needed.
    line_ends: Arc<Mutex<Vec<u64>>>,
}

impl Text {
    fn of(input: Input, start: u64) -> Text {
        Text { input, start, line_ends: Arc::default() }
    }

    /// Leaves UTF-8 where it is, and transcodes anything else to a temporary file. The encoding is that of
    /// the byte-order mark, else of the options, else UTF-8 if the text is valid, else `chardetng`'s guess.
    pub(crate) fn new(input: Input, options: &ReadOptions, report: &Report) -> Result<Text> {
        let (marked, start) = Encoding::for_bom(&input.head(3)?).unzip();
        let text = Text::of(input, start.unwrap_or(0) as u64);
        let stated = marked.map(Charset::Standard).or(Charset::from_options(options)?);
        if let Some(charset) = stated.filter(|&charset| charset != Charset::UTF_8) {
            return text.transcode(charset);
        }
        let Some(offset) = text.first_fault()? else { return Ok(text) };
        let sample_start = offset.saturating_sub(SAMPLE_BYTES as u64 / 2);
        let sample = text.bytes(sample_start..sample_start + SAMPLE_BYTES as u64)?;
        if stated.is_some() || is_mostly_utf_8(&sample) {
            return Err(Charset::UTF_8.mismatch().at(text.line_at(offset)));
        }
        text.transcode(Charset::guess(&sample, report))
    }

    pub(crate) fn len(&self) -> Result<u64> {
        Ok(self.input.cursor()?.len - self.start)
    }

    pub(crate) fn from(&self, offset: u64) -> Result<impl BufRead + Send + use<>> {
        let mut reader = self.input.buffered()?;
        reader.get_mut().position = self.start + offset;
        Ok(reader)
    }

    fn line_ends_in(&self, range: Range<u64>) -> u64 {
        let bytes = self.bytes(range.start.saturating_sub(1)..range.end).unwrap_or_default();
        let is_new = |&at: &usize| match at.checked_sub(1) {
            Some(last) => bytes[last..=at] != *b"\r\n",
            None => range.start == 0,
        };
        memchr::memchr2_iter(b'\r', b'\n', &bytes).filter(is_new).count() as u64
    }

    /// The line of the first thing at or after `offset` that is not a line end.
    pub(crate) fn line_at(&self, offset: u64) -> Place {
        let (offset, piece) = (offset.min(self.len().unwrap_or(0)), PIECE_BYTES as u64);
        let next = self.from(offset).into_iter().flat_map(Read::bytes);
        let end = offset + next.take_while(|byte| matches!(byte, Ok(b'\r' | b'\n'))).count() as u64;
        let mut known = self.line_ends.lock().unwrap_or_else(PoisonError::into_inner);
        for number in known.len() as u64..end / piece {
            let before = known.last().copied().unwrap_or(0);
            known.push(before + self.line_ends_in(number * piece..(number + 1) * piece));
        }
        let before = known[..(end / piece) as usize].last().copied().unwrap_or(0);
        Place::Line(1 + before + self.line_ends_in(end - end % piece..end))
    }

    /// Cuts the text from `start` on into pieces of [`PIECE_BYTES`], each for one thread.
    pub(crate) fn pieces(&self, start: u64) -> Result<impl Iterator<Item = Range<u64>> + use<>> {
        let len = self.len()?;
        Ok((start..len)
            .step_by(PIECE_BYTES)
            .map(move |start| start..len.min(start + PIECE_BYTES as u64)))
    }

    pub(crate) fn bytes(&self, range: Range<u64>) -> Result<Vec<u8>> {
        let mut cursor = self.input.cursor()?;
        cursor.position = self.start + range.start;
        let mut bytes = vec![
            0;
            cursor.len.min(self.start + range.end).saturating_sub(cursor.position)
                as usize
        ];
        cursor.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    /// The whole characters in `range`, or up to the text's end.
    pub(crate) fn window(&self, range: Range<u64>) -> Result<TextWindow> {
        // One more character shows whether the text goes on.
        let mut bytes = self.bytes(range.start..range.end + 4)?;
        let is_last = (bytes.len() as u64) < range.end + 4 - range.start;
        let skipped = bytes.iter().take_while(|&&byte| continues(byte)).count();
        bytes[..skipped].fill(b' ');
        if !is_last {
            bytes.truncate(bytes.iter().rposition(|&byte| !continues(byte)).unwrap_or(0));
        }
        let text = String::from_utf8(bytes)
            .map_err(|_| Error::data("the file changed while it was being read"))?;
        Ok(TextWindow { start: range.start, text, is_last })
    }

    /// The offset of the first byte that is not valid UTF-8, if there is one.
    fn first_fault(&self) -> Result<Option<u64>> {
        // A piece checks the characters that start in it, including their bytes beyond its end.
        let check = |piece: Range<u64>| {
            let text = self.clone();
            Ok(move || {
                let bytes = text.bytes(piece.start..piece.end + 4)?;
                let len = bytes.len().min((piece.end - piece.start) as usize);
                let trailing = |from: usize| {
                    bytes[from..].iter().take(4).take_while(|&&byte| continues(byte)).count()
                };
                let (start, end) =
                    (if piece.start == 0 { 0 } else { trailing(0) }, len + trailing(len));
                let valid = start + Encoding::utf8_valid_up_to(&bytes[start..end]);
                Ok((valid < end).then_some(piece.start + valid as u64))
            })
        };
        ahead(self.pieces(0)?.map(check)).find_map(Result::transpose).transpose()
    }

    fn transcode(&self, charset: Charset) -> Result<Text> {
        let store = self.input.temp_store();
        let (mut out, mut reader) = (BufWriter::new(store.file()?), self.from(0)?);
        let mut decoder = if let Charset::Standard(encoding) = charset {
            Some(encoding.new_decoder_without_bom_handling())
        } else {
            None
        };
        loop {
            let bytes = reader.fill_buf()?;
            let (len, mut decoded) = (bytes.len(), String::with_capacity(3 * bytes.len() + 16));
            let is_valid = match &mut decoder {
                Some(decoder) => {
                    decoder.decode_to_string_without_replacement(bytes, &mut decoded, len == 0).0
                        == DecoderResult::InputEmpty
                }
                None => charset.decode(bytes).map(|piece| decoded.push_str(&piece)).is_ok(),
            };
            out.write_all(decoded.as_bytes())?;
            if len == 0 || !is_valid {
                let file = out.into_inner().map_err(IntoInnerError::into_error)?.into_file();
                let text = Text::of(Input::unnamed(file.into(), store)?, 0);
                return if is_valid {
                    Ok(text)
                } else {
                    Err(charset.mismatch().at(text.line_at(u64::MAX)))
                };
            }
            reader.consume(len);
        }
    }
}
