//! Cuts a stream into features by matching brackets alone, so that a collection never has to fit in memory.
//! The features' contents are parsed elsewhere.

use std::io::BufRead;

use crate::limits::{MAX_COLUMNS, MAX_JSON_DEPTH, MAX_RECORD_BYTES, too_deep, too_long};
use crate::text::members::too_many_members;
use crate::{Error, ErrorKind, Result};

/// The most bytes of an item that are copied. Beyond that, values are replaced by `null`, so that an item
/// past the size limit is refused before it fills the memory. The caller reads a long item again once its
/// length is known.
pub(super) const LONGEST_COPY: u64 = 32 << 20;

pub(super) enum Frame {
    /// An element of `features`, or a whole document that has no such member.
    Item,
    /// A document that had `features`, without them.
    Collection,
    /// The item that was waited for comes next, and has not been read.
    Reached,
}

/// Where an item starts.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct ItemStart {
    pub offset: u64,
    /// Whether it is an element of `features`.
    pub is_element: bool,
}

pub(super) struct Frames<R> {
    reader: R,
    /// The number of bytes consumed so far.
    pub offset: u64,
    /// Where the last frame started.
    pub start: u64,
    /// The other members of the collection being read.
    outer_members: Vec<u8>,
    /// Inside `features`: whether an element has come yet.
    had_element: Option<bool>,
}

impl<R: BufRead> Frames<R> {
    pub(super) fn new(reader: R) -> Frames<R> {
        Frames { reader, offset: 0, start: 0, outer_members: Vec::new(), had_element: None }
    }

    /// Appends the item that `reader` starts with to `out`, and returns its length in the text, unless it
    /// is a collection.
    pub(super) fn one_item(reader: R, is_element: bool, out: &mut Vec<u8>) -> Result<Option<u64>> {
        let mut frames = Frames::new(reader);
        let is_item =
            if is_element { frames.value(out).map(|()| true)? } else { frames.document(out)? };
        Ok(is_item.then_some(frames.offset))
    }

    /// Skips items that another thread has parsed. `reader` is at `offset`, which is their end.
    pub(super) fn skip_to(&mut self, offset: u64, reader: R) {
        (self.offset, self.reader) = (offset, reader);
    }

    /// Whether the last item was an element of `features`.
    pub(super) fn is_in_collection(&self) -> bool {
        self.had_element.is_some()
    }

    /// Appends a document to `out`, or goes into its `features` and returns false.
    fn document(&mut self, out: &mut Vec<u8>) -> Result<bool> {
        self.expect(b'{', "a GeoJSON object")?;
        self.outer_members.clear();
        self.outer_members.push(b'{');
        let is_item = !self.members()?;
        out.extend_from_slice(if is_item { &self.outer_members } else { &[] });
        Ok(is_item)
    }

    /// Appends the next frame to `out`, unless it is the `awaited` item.
    pub(super) fn next(
        &mut self,
        out: &mut Vec<u8>,
        awaited: Option<ItemStart>,
    ) -> Result<Option<Frame>> {
        let is_awaited = |frames: &Self| {
            awaited
                == Some(ItemStart { offset: frames.offset, is_element: frames.is_in_collection() })
        };
        loop {
            let Some(had_element) = self.had_element else {
                match self.peek()? {
                    None => return Ok(None),
                    _ if is_awaited(self) => return Ok(Some(Frame::Reached)),
                    _ if self.document(out)? => return Ok(Some(Frame::Item)),
                    _ => continue,
                }
            };
            if self.peek()? == Some(b']') {
                self.advance(1);
                self.had_element = None;
                self.outer_members.extend_from_slice(b"[]");
                if self.members()? {
                    return Err(Error::data("`features` comes twice"));
                }
                out.extend_from_slice(&self.outer_members);
                return Ok(Some(Frame::Collection));
            }
            if had_element {
                self.expect(b',', "`,` or `]` after a feature")?;
            }
            self.had_element = Some(true);
            self.peek()?;
            self.start = self.offset;
            if is_awaited(self) {
                return Ok(Some(Frame::Reached));
            }
            return self.value(out).map(|()| Some(Frame::Item));
        }
    }

    /// Copies members to `outer_members`, up to the object's end or into a `features` array. Returns true for
    /// the latter.
    fn members(&mut self) -> Result<bool> {
        let (mut outer_members, start) = (std::mem::take(&mut self.outer_members), self.start);
        let entered = self.copy_members(&mut outer_members);
        self.outer_members = outer_members;
        entered.map_err(|error| {
            // An unclosed quote causes an error only on a later line, so the error is moved back to the
            // object's start.
            if error.kind() != ErrorKind::InvalidData
                || !has_line_break_in_string(&self.outer_members)
            {
                return error;
            }
            self.start = start;
            Error::data("invalid JSON: a quote in what starts here is not closed on its line")
        })
    }

    fn copy_members(&mut self, outer_members: &mut Vec<u8>) -> Result<bool> {
        let (mut is_feature, mut steps) = (false, 0);
        Ok(loop {
            // A member and its comma are a step each.
            steps += 1;
            if steps > 2 * MAX_COLUMNS {
                return Err(too_many_members());
            }
            let start = outer_members.len();
            let next = self.peek()?.ok_or_else(cut_short)?;
            if matches!(next, b'}' | b',') {
                self.advance(1);
                outer_members.push(next);
                if next == b'}' {
                    break false;
                }
                continue;
            }
            if next == b'{' {
                return Err(left_open());
            }
            if next != b'"' {
                self.start = self.offset;
                return Err(Error::data("invalid JSON: expected a member's name in double quotes"));
            }
            self.value(outer_members)?;
            let is_features = outer_members[start..] == *br#""features""#;
            if self.peek()? == Some(b'{') {
                return Err(left_open());
            }
            self.expect(b':', "`:`")?;
            outer_members.push(b':');
            if is_features && !is_feature && self.peek()? == Some(b'[') {
                self.advance(1);
                self.had_element = Some(false);
                break true;
            }
            self.peek()?;
            self.value(outer_members)?;
            is_feature |= outer_members[start..] == *br#""type":"Feature""#;
        })
    }

    fn advance(&mut self, len: usize) {
        self.reader.consume(len);
        self.offset += len as u64;
    }

    /// The next byte that is not filler.
    fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            match self.reader.fill_buf()?.first().copied() {
                Some(byte) if is_filler(byte) => self.advance(1),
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
        let (start, mut is_copied) = (out.len(), true);
        loop {
            let bytes = self.reader.fill_buf()?;
            let (mut end, mut index) = (None, 0);
            while let Some(&byte) = bytes.get(index) {
                if byte == b'['
                    && !in_string
                    && let Some(after) =
                        bytes[index..].first_chunk().and_then(|block| depth_after(block, depth))
                {
                    (depth, index) = (after, index + BLOCK);
                    continue;
                }
                index += 1;
                if !IS_STRUCTURAL[usize::from(byte)] {
                    escaped = false;
                    continue;
                }
                match byte {
                    _ if escaped => escaped = false,
                    b'"' => in_string = !in_string,
                    b'\\' => escaped = in_string,
                    _ if in_string => continue,
                    b'{' | b'[' if depth == MAX_JSON_DEPTH => return Err(too_deep()),
                    b'{' | b'[' => depth += 1,
                    _ if depth == 0 => end = Some(index - 1),
                    b',' => continue,
                    _ => depth -= 1,
                }
                if depth == 0 && !in_string {
                    end.get_or_insert(index);
                    break;
                }
            }
            let len = end.unwrap_or(bytes.len());
            if is_copied && (out.len() + len) as u64 <= LONGEST_COPY {
                out.extend_from_slice(&bytes[..len]);
            } else if std::mem::take(&mut is_copied) {
                out.splice(start.., *b"null");
            }
            self.advance(len);
            if self.offset - self.start > MAX_RECORD_BYTES {
                return Err(too_long());
            }
            match end {
                Some(_) => return Ok(()),
                None if len == 0 => return Err(cut_short()),
                None => {}
            }
        }
    }
}

const BLOCK: usize = 64;

/// The depth after a block that holds only coordinates, or `None` for any other block. The compiler
/// vectorises this count.
fn depth_after(block: &[u8; BLOCK], depth: usize) -> Option<usize> {
    let count = |mark: u8| {
        usize::from(block.iter().fold(0u8, |count, &byte| count + u8::from(byte == mark)))
    };
    let others = block.iter().fold(false, |any, &byte| any | (byte == b'"') | (byte >= b'{'));
    (!others && count(b']') < depth && depth + BLOCK <= MAX_JSON_DEPTH)
        .then(|| depth + count(b'[') - count(b']'))
}

const IS_STRUCTURAL: [bool; 256] = {
    let (mut table, marks, mut index) = ([false; 256], b"\"\\{}[],", 0);
    while index < marks.len() {
        table[marks[index] as usize] = true;
        index += 1;
    }
    table
};

/// White space, a record separator or DOS's end-of-file mark.
pub(super) fn is_filler(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\r' | b'\n' | 0x1a | 0x1e)
}

fn has_line_break_in_string(json: &[u8]) -> bool {
    let (mut bytes, mut in_string) = (json.iter(), false);
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => in_string = !in_string,
            b'\\' if bytes.as_slice().first() != Some(&b'\n') => _ = bytes.next(),
            // A line break at the very end shows only that the file is cut short.
            b'\n' if in_string => return bytes.len() > 0,
            _ => {}
        }
    }
    false
}

fn left_open() -> Error {
    Error::data("invalid JSON: what starts here is not closed before the next object")
}

fn cut_short() -> Error {
    Error::data(
        "invalid JSON: the file ends inside what starts here, so it is cut short or a quote or bracket is not closed",
    )
}
