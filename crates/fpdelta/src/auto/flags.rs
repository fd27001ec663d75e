/// Visits the position of each odd byte, in time that depends mostly on how many there are.
#[inline(always)]
pub(super) fn for_each_set(flags: &[u8], mut visit: impl FnMut(usize)) {
    let (groups, rest) = flags.as_chunks::<64>();
    for (group, start) in groups.iter().zip((0..).step_by(64)) {
        let mut bits = 0;
        for (eight, shift) in group.as_chunks::<8>().0.iter().zip((0..64).step_by(8)) {
            // The product gathers each byte's lowest bit into the top byte.
            bits |= (u64::from_le_bytes(*eight) & 0x0101_0101_0101_0101)
                .wrapping_mul(0x0102_0408_1020_4080)
                >> 56
                << shift;
        }
        while bits != 0 {
            visit(start + bits.trailing_zeros() as usize);
            bits &= bits - 1;
        }
    }
    for (flag, index) in rest.iter().zip(groups.len() * 64..) {
        if flag & 1 == 1 {
            visit(index);
        }
    }
}
