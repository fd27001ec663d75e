//! Text and bytes, lent to DuckDB where they lie. Its own conversion would copy and parse all geometry.

use arrow_array::cast::AsArray;
use arrow_array::types::ByteArrayType;
use arrow_array::{Array, GenericByteArray};
use libduckdb_sys::*;

const MOST_INLINE: usize = 12;
const _: () = assert!(cfg!(all(target_endian = "little", target_pointer_width = "64")));

/// A `duckdb_string_t` of the first `len` of `bytes`. It has the length, and then either all the bytes with zeros
/// after them, or the first four and a pointer.
fn spelled(bytes: &[u8], len: usize) -> u128 {
    let head = bytes
        .first_chunk()
        .copied()
        .unwrap_or_else(|| std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0)));
    let head = u128::from_le_bytes(head);
    let rest = match len {
        ..=MOST_INLINE => head & ((1 << (8 * len)) - 1),
        _ => u128::from(head as u32) | (bytes.as_ptr().expose_provenance() as u128) << 32,
    };
    len as u128 | rest << 32
}

/// # Safety
/// As for [`lend`].
unsafe fn fill<T: ByteArrayType<Offset = i32>>(vector: duckdb_vector, array: &GenericByteArray<T>) {
    // SAFETY: the vector has a string and a bit for each row.
    unsafe {
        let strings = duckdb_vector_get_data(vector).cast::<u128>();
        for (row, &[start, end]) in array.value_offsets().array_windows().enumerate() {
            strings.add(row).write_unaligned(spelled(
                &array.value_data()[start as usize..],
                (end - start) as usize,
            ));
        }
        if let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) {
            duckdb_vector_ensure_validity_writable(vector);
            let (words, bits) = (duckdb_vector_get_validity(vector), nulls.inner().bit_chunks());
            bits.iter_padded()
                .take(array.len().div_ceil(64))
                .enumerate()
                .for_each(|(at, word)| words.add(at).write(word));
        }
    }
}

/// # Safety
/// `array` is `Utf8` or `Binary`, and outlives the chunk's use. `vector` is a new one of strings, with room for it.
pub(super) unsafe fn lend(vector: duckdb_vector, array: &dyn Array) {
    // SAFETY: the caller vouches for both.
    unsafe {
        match array.as_string_opt::<i32>() {
            Some(text) => fill(vector, text),
            None => fill(vector, array.as_binary::<i32>()),
        }
    }
}
