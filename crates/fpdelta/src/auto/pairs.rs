//! Pairs of integers, each as a symbol that holds both widths, and the bits below their top ones.
//!
//! One symbol for both halves the entropy decoder's work, and profits from x and y moving together.

use crate::bits::{BitWriter, WORD_BITS, lane_width, mask, peek, peek_all, unzigzag, width};

/// How a pair becomes a point.
pub(super) mod tag {
    /// A step from the last point.
    pub(in crate::auto) const STEP: u32 = 0;
    /// The error of the block's predictor.
    pub(in crate::auto) const PREDICTED: u32 = 1;
    /// The error of taking the step before last backwards.
    pub(in crate::auto) const MIRRORED: u32 = 2;
    /// The point is an earlier one, and the first of the pair says which.
    pub(in crate::auto) const COPY: u32 = 3;
}

/// Set in the entry of a run's first point.
pub(super) const JUMP: u32 = 1 << 15;
const TAG_SHIFT: u32 = 6;
// The vector kernel for corners tells these two apart by the top bit of an entry's first byte.
const _: () = assert!(tag::MIRRORED << TAG_SHIFT == 0x80 && tag::PREDICTED << TAG_SHIFT < 0x80);
pub(super) const SYMBOL_TAG_SHIFT: u32 = 14;
const CHUNK: usize = 256;

#[inline(always)]
pub(super) fn symbol(tag: u32, a: u64, b: u64) -> u16 {
    symbol_of_widths(tag, width(a).into(), width(b).into()) as u16
}

#[inline(always)]
pub(super) fn symbol_of_widths(tag: u32, a: u64, b: u64) -> u64 {
    u64::from(tag << SYMBOL_TAG_SHIFT) | a << 7 | b
}

/// A symbol laid out for the decoder: by bytes the tag (in the top two bits), the two widths, and the
/// number of low bits in all.
pub(super) fn entry(symbol: u16) -> Option<u32> {
    let symbol = u32::from(symbol);
    let (tag, a, b) = (symbol >> SYMBOL_TAG_SHIFT, symbol >> 7 & 127, symbol & 127);
    let valid = if tag == tag::COPY { a <= 16 && b == 0 } else { a.max(b) <= 64 };
    valid.then(|| tag << TAG_SHIFT | a << 8 | b << 16 | (low_bits(a) + low_bits(b)) << 24)
}

#[inline(always)]
pub(super) fn tag_of(entry: u32) -> u32 {
    entry >> TAG_SHIFT & 3
}

#[inline(always)]
fn low_bits(width: u32) -> u32 {
    width.saturating_sub(1)
}

kernel! {
    pub(super) fn step_symbols(a: &[u64], b: &[u64], symbols: &mut [u16]) {
        for ((a, b), slot) in a.iter().zip(b).zip(symbols) {
            *slot = symbol_of_widths(tag::STEP, lane_width::<HAS_AVX512>(*a), lane_width::<HAS_AVX512>(*b)) as u16;
        }
    }
}

kernel! {
    pub(super) fn write_low_bits(symbols: &[u16], a: &[u64], b: &[u64], out: &mut Vec<u8>) {
        let counts = |symbol: u16| (low_bits(u32::from(symbol) >> 7 & 127), low_bits(u32::from(symbol) & 127));
        let total: u32 = symbols.iter().map(|&symbol| counts(symbol).0 + counts(symbol).1).sum();
        BitWriter::append(out, total as usize, #[inline(always)] |writer| {
            let (mut words, mut lengths) = ([0; CHUNK], [0; CHUNK]);
            for ((symbols, a), b) in symbols.chunks(CHUNK).zip(a.chunks(CHUNK)).zip(b.chunks(CHUNK)) {
                let pairs = symbols.iter().zip(a).zip(b).map(|((&symbol, a), b)| {
                    let (a_bits, b_bits) = counts(symbol);
                    (a & mask(a_bits), a_bits, b & mask(b_bits), b_bits)
                });
                let mut longest = 0;
                for ((word, length), (a, a_bits, b, b_bits)) in words.iter_mut().zip(&mut lengths).zip(pairs.clone()) {
                    (*word, *length) = (a | b << (a_bits & 63), a_bits + b_bits);
                    longest = longest.max(*length);
                }
                if longest <= WORD_BITS {
                    let (twos, last) = lengths[..symbols.len()].as_chunks();
                    for (&[first, second], &[first_bits, second_bits]) in words.as_chunks().0.iter().zip(twos) {
                        if first_bits + second_bits <= WORD_BITS {
                            writer.put(first | second << first_bits, first_bits + second_bits);
                        } else {
                            writer.put(first, first_bits);
                            writer.put(second, second_bits);
                        }
                    }
                    last.iter().for_each(|&bits| writer.put(words[symbols.len() - 1], bits));
                } else {
                    for (a, a_bits, b, b_bits) in pairs {
                        writer.put_long(a, a_bits);
                        writer.put_long(b, b_bits);
                    }
                }
            }
        });
    }
}

#[inline(always)]
fn widths(entry: u32) -> (u32, u32) {
    (entry >> 8 & 127, entry >> 16 & 127)
}

/// The signed value of `width` whose low bits start `word`.
#[inline(always)]
fn value(word: u64, width: u32) -> u64 {
    let top = u64::from(width != 0) << (width.wrapping_sub(1) & 63);
    unzigzag(word & top.saturating_sub(1) | top)
}

kernel! {
    /// Fills `a` and `b` with signed values and returns the number of bits read. A serial pass only
    /// finds each pair's bits, and leaves the rest to a pass that vectorises.
    pub(super) fn read_low_bits(bytes: &[u8], entries: &[u32], a: &mut [u64], b: &mut [u64]) -> usize {
        let mut position = 0;
        for ((entries, a), b) in entries.chunks(CHUNK).zip(a.chunks_mut(CHUNK)).zip(b.chunks_mut(CHUNK)) {
            #[cfg(target_arch = "x86_64")]
            let (entries, a, b) = {
                let done = match crate::avx512::read_pairs(bytes, &mut position, entries, a, b) {
                    0 => crate::avx2::read_pairs(bytes, &mut position, entries, a, b),
                    done => done,
                };
                (&entries[done..], &mut a[done..], &mut b[done..])
            };
            let longest = entries.iter().fold(0, |most, entry| most.max(entry >> 24));
            if longest <= WORD_BITS {
                for (entry, word) in entries.iter().zip(&mut *a) {
                    *word = peek(bytes, position);
                    position += (entry >> 24) as usize;
                }
                for ((&entry, a), b) in entries.iter().zip(a).zip(b) {
                    let (a_width, b_width) = widths(entry);
                    (*a, *b) = (value(*a, a_width), value(*a >> (low_bits(a_width) & 63), b_width));
                }
                continue;
            }
            let widest = entries.iter().fold(0, |most, &entry| most.max(widths(entry).0).max(widths(entry).1));
            for ((&entry, a), b) in entries.iter().zip(&mut *a).zip(&mut *b) {
                let second = position + low_bits(widths(entry).0) as usize;
                (*a, *b) = match widest <= WORD_BITS {
                    true => (peek(bytes, position), peek(bytes, second)),
                    false => (peek_all(bytes, position), peek_all(bytes, second)),
                };
                position += (entry >> 24) as usize;
            }
            for ((&entry, a), b) in entries.iter().zip(a).zip(b) {
                (*a, *b) = (value(*a, widths(entry).0), value(*b, widths(entry).1));
            }
        }
        position
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The vector kernels hand over to each other at certain widths.
    #[test]
    fn pairs_of_every_width_come_back() {
        let noise = |seed: u64| seed.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29) | 1 << 63;
        for (widest, spread) in
            (0..=64u64).flat_map(|widest| [(widest, 1), (widest, 2), (widest, 65)])
        {
            let code = |seed: u64| {
                let width = widest.saturating_sub(noise(seed + 1000) % spread);
                noise(seed).unbounded_shr(64 - width as u32)
            };
            let (a, b): (Vec<_>, Vec<_>) =
                (0..300).map(|at| (code(2 * at), code(2 * at + 1))).unzip();
            let (mut symbols, mut bytes) = (vec![0; a.len()], Vec::new());
            step_symbols(&a, &b, &mut symbols);
            write_low_bits(&symbols, &a, &b, &mut bytes);
            let entries: Vec<_> = symbols.iter().map(|&symbol| entry(symbol).unwrap()).collect();
            for avoid in [true, false] {
                crate::avoid_avx512(avoid);
                let mut found = [vec![0; a.len()], vec![0; b.len()]];
                let [x, y] = &mut found;
                assert_eq!(read_low_bits(&bytes, &entries, x, y).div_ceil(8), bytes.len());
                let expected = [&a, &b]
                    .map(|codes| codes.iter().map(|&code| unzigzag(code)).collect::<Vec<_>>());
                assert_eq!(found, expected, "up to {widest} bits");
            }
        }
    }
}
