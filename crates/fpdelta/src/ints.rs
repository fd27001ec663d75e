//! Unsigned integers that are mostly small, such as lengths. A constant run of them costs a few bytes.

use std::cell::RefCell;

use crate::bits::{BitWriter, mask, peek, width};
use crate::input::ByteReader;
use crate::{Error, huffman};

const BLOCK: usize = 1 << 16;
/// Values below this are their own symbol. The others' symbol is their width plus `WIDTH_BIAS`.
const LITERALS: u32 = 32;
const WIDTH_BIAS: u32 = 26;

thread_local! {
    static ENTRIES: RefCell<Vec<u32>> = RefCell::default();
}

/// Appends `values` to `out`.
pub fn encode(values: &[u32], out: &mut Vec<u8>) {
    values.chunks(BLOCK).for_each(|block| write_block(block, huffman::write, out));
}

pub(crate) fn write_block(
    block: &[u32],
    put_symbols: impl FnOnce(&[u16], &mut Vec<u8>),
    out: &mut Vec<u8>,
) {
    put_symbols(&symbols(block), out);
    write_low_bits(block, out);
}

kernel! {
    fn symbols(block: &[u32]) -> Vec<u16> {
        let mut symbols = vec![0; block.len()];
        for (symbol, &value) in symbols.iter_mut().zip(block) {
            *symbol = (if value < LITERALS { value } else { width(value.into()) + WIDTH_BIAS }) as u16;
        }
        symbols
    }
}

kernel! {
    fn write_low_bits(block: &[u32], out: &mut Vec<u8>) {
        let large = block.iter().filter(|&&value| value >= LITERALS).count();
        if large > 0 {
            BitWriter::append(out, large * 32, #[inline(always)] |writer| {
                for &value in block {
                    let bits = if value < LITERALS { 0 } else { width(value.into()) - 1 };
                    writer.put(u64::from(value) & mask(bits), bits);
                }
            });
        }
    }
}

/// Appends the `count` values in `bytes` to `out`, which an error leaves as it was.
pub fn decode(bytes: &[u8], count: usize, out: &mut Vec<u32>) -> Result<(), Error> {
    let (mut input, start) = (ByteReader(bytes), out.len());
    read(&mut input, count, out).and_then(|()| input.finish()).inspect_err(|_| out.truncate(start))
}

/// An entry holds the value's top bits in its second byte and the number of low bits in its third.
pub(crate) fn entry(symbol: u16) -> Option<u32> {
    match u32::from(symbol) {
        literal @ ..LITERALS => Some(literal << 8),
        symbol => (symbol - WIDTH_BIAS <= 32).then(|| 1 << 8 | (symbol - WIDTH_BIAS - 1) << 16),
    }
}

/// Turns entries into values.
pub(crate) fn read_low_bits(input: &mut ByteReader, entries: &mut [u32]) -> Result<(), Error> {
    input.skip_bits(add_low_bits(input.0, entries))
}

fn read(input: &mut ByteReader, count: usize, out: &mut Vec<u32>) -> Result<(), Error> {
    ENTRIES.with_borrow_mut(|entries| {
        for start in (0..count).step_by(BLOCK) {
            let len = BLOCK.min(count - start);
            huffman::read(input, len, entry, entries)?;
            read_low_bits(input, &mut entries[..len])?;
            out.extend_from_slice(&entries[..len]);
        }
        Ok(())
    })
}

kernel! {
    /// Returns the number of bits read.
    fn add_low_bits(bytes: &[u8], entries: &mut [u32]) -> usize {
        let mut position = 0;
        for chunk in entries.chunks_mut(256) {
            if chunk.iter().fold(0, |any, entry| any | entry) >> 16 == 0 {
                chunk.iter_mut().for_each(|entry| *entry >>= 8);
                continue;
            }
            for entry in chunk {
                let bits = *entry >> 16;
                *entry = (*entry >> 8 & 0xff) << bits | (peek(bytes, position) & mask(bits)) as u32;
                position += bits as usize;
            }
        }
        position
    }
}
