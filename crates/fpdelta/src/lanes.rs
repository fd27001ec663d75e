//! Prefix codes that are stored once, for many sets of lanes. Each set can hold several streams of symbols,
//! one after another.

use crate::Error;
use crate::bits::{BitWriter, unzigzag, zigzag};
use crate::error::require;
use crate::huffman::{LANES, ROUND, Table, fill_table, make_room, read_lanes, with_code, zeroed};
use crate::input::{ByteReader, put_varint};
use crate::prefix_code::{MAX_LEN, PrefixCode};

/// Appends a code for `symbols`, of which there are some, and fills `words` for [`write_lanes`].
pub(crate) fn write_code(symbols: &[u16], words: &mut Vec<u32>, out: &mut Vec<u8>) {
    words.clear();
    with_code(symbols, out, |codes, _| {
        words.extend(symbols.iter().map(|&symbol| codes[usize::from(symbol)]));
    });
    words.resize(symbols.len(), 0);
}

/// Appends the lanes' lengths and the lanes. `lanes` is scratch.
pub(crate) fn write_lanes(streams: &[&[u32]], lanes: &mut Vec<u8>, out: &mut Vec<u8>) {
    lanes.clear();
    let mut last = 0;
    for lane in 0..LANES {
        let start = lanes.len();
        put_lane(streams, lane, lanes);
        let len = (lanes.len() - start) as u64;
        put_varint(out, zigzag(len.wrapping_sub(std::mem::replace(&mut last, len))));
    }
    out.extend_from_slice(lanes);
}

kernel! {
    fn put_lane(streams: &[&[u32]], lane: usize, out: &mut Vec<u8>) {
        let most: usize = streams.iter().map(|words| words.len().div_ceil(LANES) * MAX_LEN).sum();
        BitWriter::append(out, most, #[inline(always)] |writer| {
            for words in streams {
                let (rounds, rest) = words.get(lane..).unwrap_or_default().as_chunks::<ROUND>();
                for round in rounds {
                    let (mut all, mut bits) = (0, 0);
                    for turn in 0..ROUND / LANES {
                        all |= u64::from(round[turn * LANES] >> 8) << bits;
                        bits += round[turn * LANES] & 0xff;
                    }
                    writer.put(all, bits);
                }
                rest.iter().step_by(LANES).for_each(|word| writer.put((word >> 8).into(), word & 0xff));
            }
        });
    }
}

/// A code, ready for decoding.
pub(crate) struct Code {
    table: Box<Table>,
    /// The length in bits of the longest code, or `None` if there is no code.
    longest: Option<usize>,
}

impl Default for Code {
    fn default() -> Code {
        Code { table: zeroed(), longest: None }
    }
}

impl Code {
    pub(crate) fn clear(&mut self) {
        self.longest = None;
    }

    /// Reads a stored code. `entry` is as for [`crate::huffman::read`].
    pub(crate) fn read(
        &mut self,
        input: &mut ByteReader,
        most_symbols: usize,
        entry: impl Fn(u16) -> Option<u32>,
    ) -> Result<(), Error> {
        let code = PrefixCode::read(input, most_symbols)?;
        self.longest = Some(fill_table(&code, entry, &mut self.table)?);
        Ok(())
    }
}

/// One set of lanes, as far as it has been read.
pub(crate) struct Lanes<'a> {
    /// The lanes' bytes and all that follow them, so that whole words are safe to load for longer.
    bytes: &'a [u8],
    positions: [usize; LANES],
    ends: [usize; LANES],
}

impl<'a> Lanes<'a> {
    /// Moves `input` past the lanes.
    pub(crate) fn open(input: &mut ByteReader<'a>) -> Result<Lanes<'a>, Error> {
        let (mut positions, mut ends, mut len, mut end) = ([0; LANES], [0; LANES], 0u64, 0);
        for lane in 0..LANES {
            len = len.wrapping_add(unzigzag(input.varint()?));
            require(len < 1 << 20, "a lane of codes has the wrong length")?;
            (positions[lane], end) = (end * 8, end + len as usize);
            ends[lane] = end;
        }
        let bytes = input.0;
        input.take(end).map(|_| Lanes { bytes, positions, ends })
    }

    /// Decodes the next stream, and leaves `out` as [`crate::huffman::read`] does.
    pub(crate) fn read(
        &mut self,
        code: &Code,
        count: usize,
        out: &mut Vec<u32>,
    ) -> Result<(), Error> {
        let out = make_room(out, count);
        match code.longest {
            None => require(count == 0, "some symbols have no code")?,
            Some(0) => out.fill(code.table[0]),
            Some(longest) => read_lanes(self.bytes, &mut self.positions, &code.table, longest, out),
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<(), Error> {
        let exact = self.positions.map(|position| position.div_ceil(8)) == self.ends;
        require(exact, "a lane of codes has the wrong length")
    }
}
