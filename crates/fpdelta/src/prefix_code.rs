//! Canonical prefix codes: choosing their lengths, and storing those.

use crate::Error;
use crate::bits::{BitWriter, mask, peek, unzigzag, width, zigzag};
use crate::error::require;
use crate::input::{ByteReader, put_varint};

/// Four codes this long still fit one word.
pub(crate) const MAX_LEN: usize = 14;
/// Longer codes save next to nothing, and each bit doubles the table that a decoder must fill.
const USUAL_MAX_LEN: usize = 11;

/// Symbols in rising order, each with the length of its code. A lone symbol has length 0.
pub(crate) struct PrefixCode(pub Vec<(u16, u8)>);

impl PrefixCode {
    /// A Huffman code for symbols, in rising order, and their counts.
    pub(crate) fn fit(counts: &[(u16, u32)]) -> PrefixCode {
        let mut code: Vec<_> = counts.iter().map(|&(symbol, _)| (symbol, 0)).collect();
        if counts.len() > 1 {
            let key =
                |(index, &(_, count)): (usize, &(u16, u32))| u64::from(count) << 16 | index as u64;
            let mut rarest_first: Vec<u64> = counts.iter().enumerate().map(key).collect();
            rarest_first.sort_unstable();
            let per_length = codes_per_length(rarest_first.iter().map(|key| (key >> 16) as u32));
            let lengths =
                (1..=MAX_LEN).rev().flat_map(|len| std::iter::repeat_n(len, per_length[len]));
            for (key, len) in rarest_first.iter().zip(lengths) {
                code[usize::from(*key as u16)].1 = len as u8;
            }
        }
        PrefixCode(code)
    }

    /// The first canonical code of each length.
    pub(crate) fn first_codes(&self) -> [u32; MAX_LEN + 1] {
        let mut per_length = [0; MAX_LEN + 1];
        self.0.iter().for_each(|&(_, len)| per_length[usize::from(len)] += 1);
        let mut first = [0; MAX_LEN + 1];
        for len in 2..=MAX_LEN {
            first[len] = (first[len - 1] + per_length[len - 1]) << 1;
        }
        first
    }

    /// Each symbol's length and code, the code's first bit lowest.
    pub(crate) fn codes(&self) -> impl Iterator<Item = (u16, u8, u16)> {
        let mut next = self.first_codes();
        self.0
            .iter()
            .map(move |&(symbol, len)| {
                let code = next[usize::from(len)];
                next[usize::from(len)] += 1;
                (symbol, len, (code << (16 - len)) as u16)
            })
            .map(|(symbol, len, code)| (symbol, len, code.reverse_bits()))
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        put_varint(out, self.0.len() as u64);
        BitWriter::append(out, self.0.len() * 48, |writer| {
            let (mut next_symbol, mut last_len) = (0, 0);
            for &(symbol, len) in &self.0 {
                put_gamma(writer, u64::from(symbol) - next_symbol);
                put_gamma(writer, zigzag(u64::from(len).wrapping_sub(last_len)));
                (next_symbol, last_len) = (u64::from(symbol) + 1, len.into());
            }
        });
    }

    pub(crate) fn read(input: &mut ByteReader, most_symbols: usize) -> Result<PrefixCode, Error> {
        let count = input.count(most_symbols.min(1 << MAX_LEN))?;
        let mut code = Vec::with_capacity(count);
        let (mut position, mut next_symbol, mut len, mut space) = (0, 0, 0u64, 0);
        for _ in 0..count {
            let word = peek(input.0, position);
            let (gap, gap_bits) = gamma(word, 16)?;
            let (change, change_bits) = gamma(word >> gap_bits, 5)?;
            position += (gap_bits + change_bits) as usize;
            let symbol = next_symbol + gap;
            len = len.wrapping_add(unzigzag(change));
            require(symbol <= 0xffff && len <= MAX_LEN as u64, "a code is out of range")?;
            code.push((symbol as u16, len as u8));
            next_symbol = symbol + 1;
            space += 1 << (MAX_LEN as u64 - len);
        }
        require(space == 1 << MAX_LEN, "a prefix code is not complete")?;
        input.skip_bits(position)?;
        Ok(PrefixCode(code))
    }
}

/// Elias gamma of `value + 1`: as many zeros as it has bits below its top one, a one, those bits.
fn put_gamma(writer: &mut BitWriter, value: u64) {
    let low_bits = width(value + 1) - 1;
    writer.put(((value + 1) & mask(low_bits)) << (low_bits + 1) | 1 << low_bits, 2 * low_bits + 1);
}

/// The value and its length in bits.
#[inline(always)]
fn gamma(word: u64, most_low_bits: u32) -> Result<(u64, u32), Error> {
    let low_bits = word.trailing_zeros();
    require(low_bits <= most_low_bits, "a code is out of range")?;
    Ok(((1 << low_bits | word >> (low_bits + 1) & mask(low_bits)) - 1, 2 * low_bits + 1))
}

/// How many codes of each length a length-limited Huffman tree has, for two or more rising counts.
fn codes_per_length(counts: impl ExactSizeIterator<Item = u32>) -> [usize; MAX_LEN + 1] {
    let leaves = counts.len();
    let mut weights = Vec::with_capacity(2 * leaves);
    weights.extend(counts);
    let mut parents = vec![0; 2 * leaves - 1];
    let (mut leaf, mut inner) = (0, leaves);
    for node in leaves..2 * leaves - 1 {
        let mut weight = 0;
        for _ in 0..2 {
            let take_leaf = leaf < leaves && (inner == node || weights[leaf] <= weights[inner]);
            let child = if take_leaf { &mut leaf } else { &mut inner };
            weight += weights[*child];
            parents[*child] = node;
            *child += 1;
        }
        weights.push(weight);
    }

    let limit = (width(leaves as u64) as usize + 2).clamp(USUAL_MAX_LEN, MAX_LEN);
    let mut depths = vec![0; parents.len()];
    for node in (0..parents.len() - 1).rev() {
        depths[node] = depths[parents[node]] + 1;
    }
    let mut per_length = [0; MAX_LEN + 1];
    depths[..leaves].iter().for_each(|&depth| per_length[limit.min(depth)] += 1);

    // Clamping overfilled the code space. Each round frees one slot by hanging a longest code beside
    // the deepest shorter one.
    let used: usize = (1..=limit).map(|len| per_length[len] << (limit - len)).sum();
    for _ in 1 << limit..used {
        if let Some(len) = (1..limit).rev().find(|&len| per_length[len] > 0) {
            per_length[limit] -= 1;
            per_length[len] -= 1;
            per_length[len + 1] += 2;
        }
    }
    per_length
}
