//! Gives each distinct text a 16-bit code.

use ahash::RandomState;
use hashbrown::HashTable;

use crate::NO_CODE;

/// The first and last eight bytes cover a whole text of up to this many bytes.
const SHORT: usize = 16;

/// A text with a copy of its ends. Most that repeat are short, and so are compared with no call and no cache miss.
#[derive(Clone, Copy)]
struct Key<'a> {
    ends: [u64; 2],
    text: &'a [u8],
}

impl<'a> Key<'a> {
    #[inline]
    fn new(text: &'a [u8]) -> Key<'a> {
        let ends = if let Some((first, last)) = text.first_chunk().zip(text.last_chunk()) {
            [*first, *last].map(u64::from_ne_bytes)
        } else if let Some((first, last)) = text.first_chunk().zip(text.last_chunk()) {
            [*first, *last].map(|end| u32::from_ne_bytes(end).into())
        } else {
            [text.iter().fold(0, |all, &byte| all << 8 | u64::from(byte)), 0]
        };
        Key { ends, text }
    }

    #[inline]
    fn is(&self, other: &Key) -> bool {
        let ([a, b], [c, d], len) = (self.ends, other.ends, self.text.len());
        (a == c) & (b == d) & (len == other.text.len()) && (len <= SHORT || self.text == other.text)
    }

    #[inline]
    fn hash(&self, by: &RandomState) -> u64 {
        match self.text.len() {
            ..=SHORT => by.hash_one((self.ends[0], self.ends[1])),
            _ => by.hash_one(self.text),
        }
    }
}

/// Gives codes to values as they come, while few of them are distinct.
pub struct Coder<'a> {
    /// The distinct values, each at the position of its code.
    pub entries: Vec<&'a [u8]>,
    known: HashTable<(Key<'a>, u16)>,
    hasher: RandomState,
    entries_left: usize,
    bytes_left: usize,
}

impl<'a> Coder<'a> {
    /// Takes so many entries, of so many bytes in all. An entry counts for its length and four bytes more.
    pub fn new(most_entries: usize, most_bytes: usize) -> Coder<'a> {
        const USUAL_ENTRIES: usize = 100;
        let room = most_entries.min(USUAL_ENTRIES);
        Coder {
            entries: Vec::with_capacity(room),
            known: HashTable::with_capacity(room),
            hasher: RandomState::new(),
            entries_left: most_entries.min(NO_CODE.into()),
            bytes_left: most_bytes,
        }
    }

    /// The code of a value, or `None` once the distinct values are too many.
    #[inline(always)]
    pub fn code(&mut self, value: Option<&'a [u8]>) -> Option<u16> {
        let Some(key) = value.map(Key::new) else { return Some(NO_CODE) };
        let hash = key.hash(&self.hasher);
        let known = self.known.find(hash, |(known, _)| known.is(&key));
        known.map(|&(_, code)| code).or_else(|| self.add(key.text, hash))
    }

    #[inline(never)]
    fn add(&mut self, text: &'a [u8], hash: u64) -> Option<u16> {
        self.entries_left = self.entries_left.checked_sub(1)?;
        self.bytes_left = self.bytes_left.checked_sub(4 + text.len())?;
        let code = self.entries.len() as u16;
        self.entries.push(text);
        self.known.insert_unique(hash, (Key::new(text), code), |(key, _)| key.hash(&self.hasher));
        Some(code)
    }
}

#[test]
fn texts_that_differ_in_any_one_byte_or_in_length_get_different_numbers() {
    let with_one_at = |len: usize, at: usize| (0..len).map(|own| u8::from(own == at)).collect();
    let texts: Vec<Vec<u8>> =
        (0..2 * SHORT).flat_map(|len| (0..=len).map(move |at| with_one_at(len, at))).collect();
    let (copies, mut coder) = (texts.clone(), Coder::new(texts.len(), usize::MAX));
    for round in [&texts, &copies] {
        for (number, text) in (0..).zip(round) {
            assert_eq!([(); 2].map(|()| coder.code(Some(text))), [Some(number); 2], "{text:?}");
        }
    }
    assert_eq!((coder.code(None), coder.code(Some(b"one too many"))), (Some(NO_CODE), None));
}
