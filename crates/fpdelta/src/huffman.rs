//! Streams of 16-bit symbols under a prefix code, dealt in turn to four lanes so that a decoder has
//! four independent chains of work.

use std::cell::RefCell;

use crate::Error;
use crate::bits::{BitWriter, peek};
use crate::error::require;
use crate::input::{ByteReader, put_varint};
use crate::prefix_code::{MAX_LEN, PrefixCode};

pub(crate) const LANES: usize = 4;
/// The number of symbols that one turn of the decoding loop reads: four from each lane.
pub(crate) const ROUND: usize = 4 * LANES;
/// The low bits of a decoded entry hold its code's length; the rest are the caller's.
const LEN_MASK: u32 = 63;
/// Entries that [`read`] leaves after the last, so that callers may copy in fixed sizes.
pub(crate) const SLACK: usize = 2 * ROUND;

const MEANINGLESS: Error = Error::Damaged("a symbol means nothing");

pub(crate) type PerSymbol = [u32; 1 << 16];
pub(crate) type Table = [u32; 1 << MAX_LEN];

pub(crate) fn zeroed<const N: usize>() -> Box<[u32; N]> {
    vec![0; N].try_into().expect("the length is N")
}

thread_local! {
    /// A table by symbol, which holds first counts and then codes. It is all zero between calls, because
    /// clearing the few entries used is cheaper than clearing all.
    static PER_SYMBOL: RefCell<Box<PerSymbol>> = RefCell::new(zeroed());
    static TABLE: RefCell<Box<Table>> = RefCell::new(zeroed());
}

/// Appends the code and the lanes. No symbols take no bytes, and one distinct symbol takes no lanes.
pub(crate) fn write(symbols: &[u16], out: &mut Vec<u8>) {
    with_code(symbols, out, |codes, out| {
        let mut lanes = Vec::with_capacity(symbols.len() * 2);
        for lane in 0..LANES {
            let start = lanes.len();
            put_lane(symbols.get(lane..).unwrap_or_default(), codes, &mut lanes);
            put_varint(out, (lanes.len() - start) as u64);
        }
        out.extend_from_slice(&lanes);
    });
}

/// Appends a code for any symbols. If they differ, `then` gets each one's bits above a byte for its length.
pub(crate) fn with_code(
    symbols: &[u16],
    out: &mut Vec<u8>,
    then: impl FnOnce(&PerSymbol, &mut Vec<u8>),
) {
    let Some(&first) = symbols.first() else { return };
    if symbols.chunks(64).all(|chunk| chunk.iter().fold(true, |same, &s| same & (s == first))) {
        return PrefixCode(vec![(first, 0)]).write(out);
    }
    PER_SYMBOL.with_borrow_mut(|per_symbol| {
        let mut used = Vec::with_capacity(512);
        for &symbol in symbols {
            let count = &mut per_symbol[usize::from(symbol)];
            if *count == 0 {
                used.push(symbol);
            }
            *count += 1;
        }
        used.sort_unstable();
        let counts: Vec<_> = used.iter().map(|&s| (s, per_symbol[usize::from(s)])).collect();
        let code = PrefixCode::fit(&counts);
        code.write(out);
        for (symbol, len, bits) in code.codes() {
            per_symbol[usize::from(symbol)] = u32::from(bits) << 8 | u32::from(len);
        }
        then(per_symbol, out);
        used.iter().for_each(|&symbol| per_symbol[usize::from(symbol)] = 0);
    });
}

kernel! {
    fn put_lane(symbols: &[u16], codes: &PerSymbol, out: &mut Vec<u8>) {
        let code = |symbol: u16| {
            let entry = codes[usize::from(symbol)];
            (u64::from(entry >> 8), entry & 0xff)
        };
        let (rounds, rest) = symbols.as_chunks::<ROUND>();
        BitWriter::append(out, symbols.len().div_ceil(LANES) * MAX_LEN, #[inline(always)] |writer| {
            for round in rounds {
                let (mut word, mut bits) = (0, 0);
                for turn in 0..ROUND / LANES {
                    let (code, len) = code(round[turn * LANES]);
                    word |= code << bits;
                    bits += len;
                }
                writer.put(word, bits);
            }
            for (code, len) in rest.iter().step_by(LANES).map(|&symbol| code(symbol)) {
                writer.put(code, len);
            }
        });
    }
}

/// Decodes `count` symbols into the start of `out`, each as `entry` maps it, and makes `out` at least
/// [`SLACK`] longer. `entry` leaves the low six bits clear, and they come back as noise.
pub(crate) fn read(
    input: &mut ByteReader,
    count: usize,
    entry: impl Fn(u16) -> Option<u32>,
    out: &mut Vec<u32>,
) -> Result<(), Error> {
    let out = make_room(out, count);
    if count == 0 {
        return Ok(());
    }
    let code = PrefixCode::read(input, count)?;
    if let [(only, _)] = code.0[..] {
        out.fill(entry(only).ok_or(MEANINGLESS)?);
        return Ok(());
    }
    let mut bounds = [0usize; LANES + 1];
    for lane in 0..LANES {
        let len = input.varint()?.min(count as u64 * 2);
        bounds[lane + 1] = bounds[lane] + len as usize;
    }
    // Lanes are read from the whole rest of the input, where whole words are safe to load for longer.
    let bytes = input.0;
    input.take(bounds[LANES])?;
    TABLE.with_borrow_mut(|table| {
        let longest = fill_table(&code, entry, table)?;
        let mut positions = std::array::from_fn(|lane| bounds[lane] * 8);
        read_lanes(bytes, &mut positions, table, longest, out);
        let exact = (0..LANES).all(|lane| positions[lane].div_ceil(8) == bounds[lane + 1]);
        require(exact, "a lane of codes has the wrong length")
    })
}

/// The first `count` entries of `out`, which has [`SLACK`] more.
pub(crate) fn make_room(out: &mut Vec<u32>, count: usize) -> &mut [u32] {
    if out.len() < count + SLACK {
        out.resize(count + SLACK, 0);
    }
    &mut out[..count]
}

/// Grows the table one bit at a time, by doubling. Returns the longest code's length.
pub(crate) fn fill_table(
    code: &PrefixCode,
    entry: impl Fn(u16) -> Option<u32>,
    table: &mut Table,
) -> Result<usize, Error> {
    if let [(only, _)] = code.0[..] {
        table[0] = entry(only).ok_or(MEANINGLESS)?;
        return Ok(0);
    }
    let mut starts = [0; MAX_LEN + 2];
    code.0.iter().for_each(|&(_, len)| starts[usize::from(len) + 1] += 1);
    let longest = starts.iter().rposition(|&count| count > 0).unwrap_or(1) - 1;
    (1..starts.len()).for_each(|len| starts[len] += starts[len - 1]);
    let (mut by_length, mut next) = (vec![(0, 0); code.0.len()], starts);
    for (symbol, len, bits) in code.codes() {
        by_length[next[usize::from(len)]] =
            (bits, entry(symbol).ok_or(MEANINGLESS)? | u32::from(len));
        next[usize::from(len)] += 1;
    }
    for len in 1..=longest {
        table.copy_within(..1 << (len - 1), 1 << (len - 1));
        for &(bits, entry) in &by_length[starts[len]..starts[len + 1]] {
            table[usize::from(bits)] = entry;
        }
    }
    Ok(longest)
}

kernel! {
    pub(crate) serial fn read_lanes(bytes: &[u8], ends: &mut [usize; LANES], table: &Table, longest: usize, out: &mut [u32]) {
        let index_mask = ((1 << longest) - 1) & (table.len() - 1);
        let mut positions = *ends;
        let (rounds, rest) = out.as_chunks_mut::<ROUND>();
        for round in rounds {
            // No code reaches the top bit, so where it ends up tells how many were used.
            let mut words = [1 << 63; LANES];
            for (word, position) in words.iter_mut().zip(positions) {
                *word |= peek(bytes, position);
            }
            for turn in round.as_chunks_mut::<LANES>().0 {
                for (slot, word) in turn.iter_mut().zip(&mut words) {
                    *slot = table[*word as usize & index_mask];
                    *word >>= *slot & LEN_MASK;
                }
            }
            for (position, word) in positions.iter_mut().zip(words) {
                *position += word.leading_zeros() as usize;
            }
        }
        *ends = positions;
        for (index, slot) in rest.iter_mut().enumerate() {
            let position = &mut ends[index % LANES];
            *slot = table[peek(bytes, *position) as usize & index_mask];
            *position += (*slot & LEN_MASK) as usize;
        }
    }
}
