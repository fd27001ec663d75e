//! Bit streams, least significant bit first.

use zigzag::ZigZag;

/// The most bits that one unaligned 8-byte access can always carry.
pub(crate) const WORD_BITS: u32 = 56;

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
