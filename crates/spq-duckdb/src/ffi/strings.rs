//! Gives DuckDB text and bytes without a copy. DuckDB's own conversion would copy and parse all geometry.
//!
//! A `duckdb_string_t` has the length, and then either all the bytes with zeros after them, or the first four and
//! a pointer. An Arrow view differs only in having a buffer and an offset for that pointer.

use std::ffi::c_void;
use std::hint::select_unpredictable;

use anyhow::Result;
use arrow_array::Array;
use arrow_array::cast::AsArray;

const MOST_INLINE: usize = 12;
const _: () = assert!(cfg!(all(target_endian = "little", target_pointer_width = "64")));

fn address(bytes: &[u8]) -> u64 {
    bytes.as_ptr().expose_provenance() as u64
}

fn of_bytes(bytes: &[u8]) -> u128 {
    let rest = match bytes.first_chunk().filter(|_| bytes.len() > MOST_INLINE) {
        Some(&prefix) => u128::from(u32::from_le_bytes(prefix)) | u128::from(address(bytes)) << 32,
        None => bytes.iter().rfold(0, |all, &byte| all << 8 | u128::from(byte)),
    };
    rest << 32 | bytes.len() as u128
}

/// `buffers` are addresses. Short and long texts alternate at random, so this has no branch.
fn of_view(view: u128, buffers: &[u64]) -> u128 {
    let (head, tail) = (view as u64, (view >> 64) as u64);
    let buffer = buffers[(tail as u32 as usize).min(buffers.len() - 1)];
    let tail = select_unpredictable(
        head as u32 as usize <= MOST_INLINE,
        tail,
        buffer.wrapping_add(tail >> 32),
    );
    u128::from(head) | u128::from(tail) << 64
}

/// # Safety
/// `array` is `Utf8View` or `Binary`, and outlives the chunk's use. `values` and `validity` are those of a new vector of
/// strings, with room for it.
pub(super) unsafe fn point_into(
    values: *mut c_void,
    array: &dyn Array,
    validity: impl FnOnce() -> Result<*mut u64>,
) -> Result<()> {
    // SAFETY: the vector has a string and a bit for each row.
    unsafe {
        let strings = values.cast::<u128>();
        let set = |(row, string)| strings.add(row).write_unaligned(string);
        if let Some(text) = array.as_string_view_opt() {
            let buffers: Vec<_> =
                text.data_buffers().iter().map(|own| address(own)).chain([0]).collect();
            text.views().iter().map(|&view| of_view(view, &buffers)).enumerate().for_each(set);
        } else {
            let bytes = array.as_binary::<i32>();
            (0..bytes.len()).map(|row| of_bytes(bytes.value(row))).enumerate().for_each(set);
        }
        copy_nulls(array, validity)
    }
}

/// # Safety
/// `validity` is that of a new vector, with room for `array`.
pub(super) unsafe fn copy_nulls(
    array: &dyn Array,
    validity: impl FnOnce() -> Result<*mut u64>,
) -> Result<()> {
    if let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) {
        let (words, bits) = (validity()?, nulls.inner().bit_chunks());
        for (at, word) in bits.iter_padded().take(array.len().div_ceil(64)).enumerate() {
            // SAFETY: the vector has a bit for each row.
            unsafe { words.add(at).write(word) };
        }
    }
    Ok(())
}
