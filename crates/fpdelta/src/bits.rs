//! Bit streams, least significant bit first.

use zigzag::ZigZag;

/// The most bits that one unaligned 8-byte access can always carry.
pub(crate) const WORD_BITS: u32 = 56;
/// Adding this leaves an integer below 2^51 in the low bits of the sum, which rounds and converts in
/// one step that every SIMD instruction set has.
pub(crate) const MAGIC: f64 = (3u64 << 51) as f64;

#[inline(always)]
pub(crate) fn zigzag(delta: u64) -> u64 {
    ZigZag::encode(delta as i64)
}

#[inline(always)]
pub(crate) fn unzigzag(code: u64) -> u64 {
    <i64 as ZigZag>::decode(code) as u64
}

/// The number of significant bits.
#[inline(always)]
pub(crate) fn width(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

/// [`width`], for a loop that vectorises. Only AVX-512 counts a vector's leading zeros, so elsewhere each half
/// goes into a double, exactly, and the exponent tells.
#[inline(always)]
pub(crate) fn lane_width<const COUNTS_ZEROS: bool>(value: u64) -> u64 {
    const LOW: f64 = (1u64 << 52) as f64;
    const HIGH: f64 = LOW * (1u64 << 32) as f64;
    if COUNTS_ZEROS || cfg!(not(target_arch = "x86_64")) {
        return width(value).into();
    }
    // The added half gives zero the exponent below that of one.
    let low = f64::from_bits(LOW.to_bits() | u64::from(value as u32)) - (LOW - 0.5);
    let high = f64::from_bits(HIGH.to_bits() | value >> 32) - HIGH;
    ((if high > low { high } else { low }).to_bits() >> 52) - 1022
}

/// `count` ones, for a count below 64.
#[inline(always)]
pub(crate) fn mask(count: u32) -> u64 {
    (1u64 << (count & 63)) - 1
}

/// At least [`WORD_BITS`] bits from `position`. Past the end they are zeros, so that loops need only
/// check once, afterwards, how far they went.
#[inline(always)]
pub(crate) fn peek(bytes: &[u8], position: usize) -> u64 {
    let at = position / 8;
    let word = match bytes.get(at..at + 8).and_then(<[u8]>::first_chunk) {
        Some(word) => u64::from_le_bytes(*word),
        None => tail(bytes, at),
    };
    word >> (position % 8)
}

#[cold]
#[inline(never)]
fn tail(bytes: &[u8], at: usize) -> u64 {
    let rest = bytes.get(at..).unwrap_or_default();
    rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte))
}

/// All 64 bits from `position`.
#[inline(always)]
pub(crate) fn peek_all(bytes: &[u8], position: usize) -> u64 {
    peek(bytes, position) & mask(32) | peek(bytes, position + 32) << 32
}

pub(crate) struct BitWriter<'a> {
    buffer: &'a mut [u8],
    at: usize,
    pending: u64,
    pending_bits: u32,
}

impl BitWriter<'_> {
    /// Appends what `write` puts, at most `most_bits`, padded with zeros to a whole byte.
    #[inline(always)]
    pub(crate) fn append(out: &mut Vec<u8>, most_bits: usize, write: impl FnOnce(&mut BitWriter)) {
        let at = out.len();
        out.resize(at + most_bits / 8 + 16, 0);
        let mut writer = BitWriter { buffer: out, at, pending: 0, pending_bits: 0 };
        write(&mut writer);
        let end = writer.at + usize::from(writer.pending_bits > 0);
        out.truncate(end);
    }

    /// Puts up to [`WORD_BITS`] bits. `value` has no others set.
    #[inline(always)]
    pub(crate) fn put(&mut self, value: u64, bits: u32) {
        self.pending |= value << self.pending_bits;
        self.pending_bits += bits;
        self.buffer[self.at..self.at + 8].copy_from_slice(&self.pending.to_le_bytes());
        self.at += (self.pending_bits / 8) as usize;
        self.pending >>= self.pending_bits & 56;
        self.pending_bits &= 7;
    }

    /// Puts up to 64 bits.
    #[inline(always)]
    pub(crate) fn put_long(&mut self, value: u64, bits: u32) {
        if bits <= WORD_BITS {
            self.put(value, bits);
        } else {
            self.put(value & mask(32), 32);
            self.put(value >> 32, bits - 32);
        }
    }
}

#[test]
fn a_lanes_width_is_exact_around_every_power_of_two() {
    for value in (0..64).flat_map(|bit| [-1, 0, 1].map(|by| (1u64 << bit).wrapping_add_signed(by)))
    {
        for value in [value, !value] {
            assert_eq!(lane_width::<false>(value), width(value).into(), "{value:#x}");
        }
    }
}
