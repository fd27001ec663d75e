//! Gorilla-style XOR: a value's XOR with the last is nothing, or its bits inside the last window of
//! significant bits, or a new window and the bits inside that.

pub(crate) fn encode(values: &[f64]) -> Vec<u8> {
    let (mut out, mut pending, mut pending_bits) = (Vec::with_capacity(values.len() * 8), 0u128, 0);
    let mut put = |value: u64, bits: u32| {
        pending |= u128::from(value) << pending_bits;
        pending_bits += bits;
        if pending_bits >= 64 {
            out.extend((pending as u64).to_le_bytes());
            (pending, pending_bits) = (pending >> 64, pending_bits - 64);
        }
    };
    let (mut last, mut leading, mut trailing) = (0, 64, 64);
    for value in values {
        let xor = value.to_bits() ^ std::mem::replace(&mut last, value.to_bits());
        let own = (xor.leading_zeros().min(31), xor.trailing_zeros());
        if xor == 0 {
            put(0, 1);
            continue;
        }
        // A window far wider than the value needs is worth replacing.
        if own.0 >= leading && own.1 >= trailing && own.0 + own.1 - leading - trailing <= 11 {
            put(1, 2);
        } else {
            (leading, trailing) = own;
            put(3 | u64::from(leading) << 2 | u64::from(trailing) << 7, 13);
        }
        put(xor >> trailing, 64 - leading - trailing);
    }
    // With room for the decoder's last load.
    out.extend(pending.to_le_bytes().into_iter().chain([0; 8]));
    out
}

pub(crate) fn decode(bytes: &[u8], count: usize, out: &mut Vec<f64>) {
    let (mut position, mut last, mut leading, mut trailing) = (0, 0u64, 0, 0);
    out.extend((0..count).map(|_| {
        let word = u128::from_le_bytes(bytes[position / 8..].as_chunks().0[0]) >> (position % 8);
        let header = [1, 2, 1, 13][word as usize & 3];
        if header == 13 {
            (leading, trailing) = (word as usize >> 2 & 31, word as usize >> 7 & 63);
        }
        let bits = if header == 1 { 0 } else { 64 - leading - trailing };
        last ^= ((word >> header & ((1 << bits) - 1)) as u64) << trailing;
        position += header + bits;
        f64::from_bits(last)
    }));
}
