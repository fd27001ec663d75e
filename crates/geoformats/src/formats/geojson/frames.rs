//! Cuts a stream into features by matching brackets alone, so that they can be parsed in parallel and
//! a collection never has to fit in memory. `serde_json` judges what is inside them.

use std::io::BufRead;

use crate::{Error, Result};

pub(super) enum Frame {
    /// An element of `features`, or a whole document that has no such member.
    Item,
    /// A document that had `features`, without them.
    Collection,
}

pub(super) struct Frames<R> {
    reader: R,
    /// How much has been consumed.
    offset: u64,
    /// Where the last frame started.
    pub start: u64,
    /// The other members of the collection being read.
    shell: Vec<u8>,
    /// Inside `features`: whether an element has come yet.
    had_element: Option<bool>,
}

impl<R: BufRead> Frames<R> {
    pub(super) fn new(reader: R) -> Frames<R> {
        Frames { reader, offset: 0, start: 0, shell: Vec::new(), had_element: None }
    }

    /// Appends the next frame to `out`.
    pub(super) fn next(&mut self, out: &mut Vec<u8>) -> Result<Option<Frame>> {
        loop {
            let Some(had_element) = self.had_element else {
                if self.peek()?.is_none() {
                    return Ok(None);
                }
                self.expect(b'{', "a GeoJSON object")?;
                self.shell.clear();
                self.shell.push(b'{');
                if self.members()? {
                    continue;
                }
                out.extend_from_slice(&self.shell);
                return Ok(Some(Frame::Item));
            };
            if self.peek()? == Some(b']') {
                self.advance(1);
                self.had_element = None;
                self.shell.extend_from_slice(b"[]");
                if self.members()? {
                    return Err(Error::data("`features` comes twice"));
                }
                out.extend_from_slice(&self.shell);
                return Ok(Some(Frame::Collection));
            }
            if had_element {
                self.expect(b',', "`,` or `]` after a feature")?;
            }
            self.had_element = Some(true);
            self.peek()?;
            self.start = self.offset;
            return self.value(out).map(|()| Some(Frame::Item));
        }
    }

    /// Copies members to the shell, up to the object's end or into a `features` array, and says which.
    fn members(&mut self) -> Result<bool> {
        let mut shell = std::mem::take(&mut self.shell);
        let mut is_feature = false;
        let entered = loop {
            let start = shell.len();
            let next = self.peek()?.ok_or_else(cut_short)?;
            if matches!(next, b'}' | b',') {
                self.advance(1);
                shell.push(next);
                if next == b'}' {
                    break false;
                }
                continue;
            }
            if next != b'"' {
                self.start = self.offset;
                return Err(Error::data("invalid JSON: expected a member's name in double quotes"));
            }
            self.value(&mut shell)?;
            let is_features = shell[start..] == *br#""features""#;
            self.expect(b':', "`:`")?;
            shell.push(b':');
            if is_features && !is_feature && self.peek()? == Some(b'[') {
                self.advance(1);
                self.had_element = Some(false);
                break true;
            }
            self.peek()?;
            self.value(&mut shell)?;
            is_feature |= shell[start..] == *br#""type":"Feature""#;
        };
        self.shell = shell;
        Ok(entered)
    }

    fn advance(&mut self, len: usize) {
        self.reader.consume(len);
        self.offset += len as u64;
    }

    /// The next byte that is not white space, a record separator or DOS's end-of-file mark.
    fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            match self.reader.fill_buf()?.first().copied() {
                Some(b' ' | b'\t' | b'\r' | b'\n' | 0x1a | 0x1e) => self.advance(1),
                other => return Ok(other),
            }
        }
    }

    fn expect(&mut self, mark: u8, what: &str) -> Result<()> {
        let found = self.peek()?.ok_or_else(cut_short)?;
        if found != mark || mark == b'{' {
            self.start = self.offset;
        }
        self.advance(1);
        if found == mark {
            Ok(())
        } else {
            Err(Error::data(format!("invalid JSON: expected {what}")))
        }
    }

    /// Copies one value.
    fn value(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let (mut depth, mut in_string, mut escaped) = (0usize, false, false);
        loop {
            let bytes = self.reader.fill_buf()?;
            let mut end = None;
            for (index, &byte) in bytes.iter().enumerate() {
                if !IS_STRUCTURAL[usize::from(byte)] {
                    escaped = false;
                    continue;
                }
                match byte {
                    _ if escaped => escaped = false,
                    b'"' => in_string = !in_string,
                    b'\\' => escaped = in_string,
                    _ if in_string => continue,
                    b'{' | b'[' => depth += 1,
                    _ if depth == 0 => end = Some(index),
                    b',' => continue,
                    _ => depth -= 1,
                }
                if depth == 0 && !in_string {
                    end.get_or_insert(index + 1);
                    break;
                }
            }
            let len = end.unwrap_or(bytes.len());
            out.extend_from_slice(&bytes[..len]);
            self.advance(len);
            match end {
                Some(_) => return Ok(()),
                None if len == 0 => return Err(cut_short()),
                None => {}
            }
        }
    }
}

const IS_STRUCTURAL: [bool; 256] = {
    let (mut table, marks, mut index) = ([false; 256], b"\"\\{}[],", 0);
    while index < marks.len() {
        table[marks[index] as usize] = true;
        index += 1;
    }
    table
};

fn cut_short() -> Error {
    Error::data(
        "invalid JSON: the file ends inside what starts here, so it is cut short or a quote or bracket is not closed",
    )
}
