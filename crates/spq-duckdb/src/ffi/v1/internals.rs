//! What `COPY` needs and the first C API has no call for: the columns' names, and whether the statement says `APPEND`.
//!
//! In the releases whose layout is known they are looked up in DuckDB's own objects, through the kernel, which turns
//! a wrong address into an error. Anywhere else the user must give options in their place.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};

const KNOWN_RELEASES: [&str; 2] = ["v1.5.", "v2.0."];
/// Of the pointer to the names, after those to the context, the input and the types.
const NAMES_OFFSET: u64 = 24;
/// libstdc++'s `string` has a pointer, a length and 16 bytes of room.
const STRING_BYTES: u64 = 32;
const LONGEST: u64 = 1 << 24;
/// A client context is smaller than this.
const CONTEXT_BYTES: u64 = 2048;

struct Memory(File);

impl Memory {
    fn open(release: &str) -> Option<Memory> {
        let is_known = KNOWN_RELEASES.iter().any(|known| release.starts_with(known));
        (is_known && cfg!(all(target_os = "linux", target_pointer_width = "64"))).then_some(())?;
        File::open("/proc/self/mem").ok().map(Memory)
    }

    fn bytes(&self, address: u64, len: u64) -> Option<Vec<u8>> {
        let (mut file, mut bytes) = (&self.0, vec![0; len as usize]);
        file.seek(SeekFrom::Start(address))
            .and_then(|_| file.read_exact(&mut bytes))
            .ok()
            .map(|()| bytes)
    }

    fn word(&self, address: u64) -> Option<u64> {
        Some(u64::from_ne_bytes(*self.bytes(address, 8)?.first_chunk()?))
    }

    fn string(&self, address: u64) -> Option<String> {
        let len = self.word(address.checked_add(8)?).filter(|&len| len < LONGEST)?;
        let mut bytes = self.bytes(self.word(address)?, len + 1)?;
        bytes.pop().filter(|&end| end == 0).and_then(|_| String::from_utf8(bytes).ok())
    }
}

/// `None` unless all is as expected.
pub(super) fn column_names(release: &str, bind_info: usize, count: usize) -> Option<Vec<String>> {
    let memory = Memory::open(release)?;
    let vector = memory.word(bind_info as u64 + NAMES_OFFSET)?;
    let (first, end) = (memory.word(vector)?, memory.word(vector.checked_add(8)?)?);
    (end.checked_sub(first)? == count as u64 * STRING_BYTES).then_some(())?;
    (first..end).step_by(STRING_BYTES as usize).map(|address| memory.string(address)).collect()
}

/// The text of the `COPY` statement that a client context is running. The context points to its active query, which
/// starts with that text. `pointer` is the address of a pointer to the context.
fn copy_statement(release: &str, pointer: usize) -> Option<String> {
    let memory = Memory::open(release)?;
    let context = memory.word(pointer as u64)?;
    let members = (0..CONTEXT_BYTES).step_by(8).map_while(|offset| memory.word(context + offset));
    let mut texts = members.filter_map(|pointer| memory.string(pointer));
    texts.find(|text| has_word(text, "copy") && has_word(text, "spatial_parquet"))
}

/// Whether the running statement is known not to say `APPEND`.
pub(super) fn is_plain_copy(release: &str, pointer: usize) -> bool {
    copy_statement(release, pointer).is_some_and(|text| !has_word(&text, "append"))
}

fn has_word(sql: &str, word: &str) -> bool {
    sql.split(|c: char| !c.is_alphanumeric() && c != '_').any(|own| own.eq_ignore_ascii_case(word))
}
