//! Corrections: what to add to a lattice point's float bits where they are not exactly the original's.

use super::pairs;
use super::scratch::scratch;
use super::streams::{Stream, SymbolSink, SymbolSource};
use crate::Error;
use crate::error::require;
use crate::input::{ByteReader, put_varint};

/// Stores the number of corrected points, their places unless that is all of them, and the pairs.
/// `x` and `y` are zigzagged, and are used as scratch.
pub(super) fn write(
    x: &mut [u64],
    y: &mut [u64],
    symbols: &mut [u16],
    sink: &mut SymbolSink,
    out: &mut Vec<u8>,
) {
    let inexact = count_inexact(x, y);
    let count = if inexact * 3 > x.len() { x.len() } else { inexact };
    put_varint(out, count as u64);
    if count < x.len() {
        sink.put_ints(Stream::Gaps, &gather_inexact(x, y, count), out);
    }
    let (x, y, symbols) = (&x[..count], &y[..count], &mut symbols[..count]);
    pairs::step_symbols(x, y, symbols);
    sink.put(Stream::Corrections, symbols, out);
    pairs::write_low_bits(symbols, x, y, out);
}

kernel! {
    fn count_inexact(x: &[u64], y: &[u64]) -> usize {
        x.iter().zip(y).filter(|&(x, y)| x | y != 0).count()
    }
}

/// Moves the `count` pairs that are not zero to the front, and returns the gaps between their places.
fn gather_inexact(x: &mut [u64], y: &mut [u64], count: usize) -> Vec<u32> {
    let (y, mut places, mut found) = (&mut y[..x.len()], vec![0; count + 1], 0);
    // A branch here would often be mispredicted.
    for (index, (x, y)) in x.iter().zip(&*y).enumerate() {
        places[found] = index as u32;
        found += usize::from(x | y != 0);
    }
    places.truncate(count);
    let mut next = 0;
    for (number, place) in places.iter_mut().enumerate() {
        (x[number], y[number]) = (x[*place as usize], y[*place as usize]);
        (*place, next) = (*place - next, *place + 1);
    }
    places
}

pub(super) fn write_none(out: &mut Vec<u8>) {
    put_varint(out, 0);
}

#[derive(Default)]
pub(super) struct CorrectionReader {
    gaps: Vec<u32>,
    entries: Vec<u32>,
    pairs: [Vec<u64>; 2],
}

impl CorrectionReader {
    pub(super) fn apply(
        &mut self,
        input: &mut ByteReader,
        source: &mut SymbolSource,
        [x, y]: [&mut [u64]; 2],
    ) -> Result<(), Error> {
        let count = input.varint()?;
        require(count <= x.len() as u64, "there are more corrections than points")?;
        let count = count as usize;
        if count == 0 {
            return Ok(());
        }
        let listed = if count < x.len() { count } else { 0 };
        let gaps = source.read_ints(Stream::Gaps, input, listed, &mut self.gaps)?;
        source.read(Stream::Corrections, input, count, &mut self.entries)?;
        let [a, b] = self.pairs.each_mut().map(|buffer| scratch(buffer, count));
        input.skip_bits(pairs::read_low_bits(input.0, &self.entries[..count], a, b))?;
        for (values, fixes) in [(x, a), (y, b)] {
            if count == values.len() {
                values
                    .iter_mut()
                    .zip(fixes)
                    .for_each(|(value, fix)| *value = value.wrapping_add(*fix));
                continue;
            }
            let mut next = 0usize;
            for (&gap, fix) in gaps.iter().zip(fixes) {
                let index = next.saturating_add(gap as usize);
                let value =
                    values.get_mut(index).ok_or(Error::Damaged("a correction has no point"))?;
                *value = value.wrapping_add(*fix);
                next = index + 1;
            }
        }
        Ok(())
    }
}
