//! Numbers for texts that repeat.

use std::collections::hash_map::{Entry, HashMap};

use crate::NO_CODE;

/// Numbers values as they come, while they are few.
pub struct Coder<'a> {
    /// The distinct ones, each at its number.
    pub entries: Vec<&'a [u8]>,
    known: HashMap<&'a [u8], u16, ahash::RandomState>,
    last: (Option<&'a [u8]>, u16),
    entries_left: usize,
    bytes_left: usize,
}

impl<'a> Coder<'a> {
    /// An entry takes its length and four bytes more.
    pub fn new(most_entries: usize, most_bytes: usize) -> Coder<'a> {
        const USUAL_ENTRIES: usize = 100;
        let room = most_entries.min(USUAL_ENTRIES);
        Coder {
            entries: Vec::with_capacity(room),
            known: HashMap::with_capacity_and_hasher(room, Default::default()),
            last: (None, NO_CODE),
            entries_left: most_entries,
            bytes_left: most_bytes,
        }
    }

    /// `None` once they are too many.
    #[inline]
    pub fn code(&mut self, value: Option<&'a [u8]>) -> Option<u16> {
        let Some(bytes) = value else { return Some(NO_CODE) };
        if self.last.0 != value {
            let code = match self.known.entry(bytes) {
                Entry::Occupied(known) => *known.get(),
                Entry::Vacant(new) => {
                    self.entries_left = self.entries_left.checked_sub(1)?;
                    self.bytes_left = self.bytes_left.checked_sub(4 + bytes.len())?;
                    self.entries.push(bytes);
                    *new.insert(self.entries.len() as u16 - 1)
                }
            };
            self.last = (value, code);
        }
        Some(self.last.1)
    }
}
