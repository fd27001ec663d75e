/// The first `len` items of a scratch buffer, holding whatever was there.
pub(super) fn scratch<T: Copy + Default>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    if buffer.len() < len {
        buffer.resize(len, T::default());
    }
    &mut buffer[..len]
}

/// The same, from the start of a cache line, so that no vector lies across two.
pub(super) fn aligned(buffer: &mut Vec<u64>, len: usize) -> &mut [u64] {
    let all = scratch(buffer, len + 7);
    let skipped = all.as_ptr().align_offset(64).min(7);
    &mut all[skipped..][..len]
}
