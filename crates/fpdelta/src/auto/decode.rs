//! Decodes one block of floats.

use std::cell::RefCell;

use super::accumulate::Accumulator;
use super::header::BlockHeader;
use super::lattice::dequantise;
use super::predict::{Predictor, undo_square};
use super::runs::{Runs, copy_with_slack};
use super::scratch::{ScratchPool, aligned, scratch};
use super::streams::{Stream, SymbolSource};
use super::{corrections, pairs, repeats};

use crate::Error;
use crate::huffman::SLACK;
use crate::input::ByteReader;

#[derive(Default)]
struct DecodeScratch {
    ints: [Vec<u64>; 2],
    entries: Vec<u32>,
    jump_entries: Vec<u32>,
    step_entries: Vec<u32>,
    numbers: Vec<u32>,
    flags: Vec<u8>,
    places: Vec<u16>,
    accumulator: Accumulator,
    corrections: corrections::CorrectionReader,
}

thread_local! {
    static OWN: RefCell<(DecodeScratch, [Vec<f64>; 2])> = RefCell::default();
}
static SCRATCH: ScratchPool<(DecodeScratch, [Vec<f64>; 2])> = ScratchPool::new(&OWN);

/// Appends a block, or one piece of a block whose own `header` that is.
pub(super) fn block(
    input: &mut ByteReader,
    source: &mut SymbolSource,
    header: &BlockHeader,
    runs: Runs,
    out: [&mut Vec<f64>; 2],
) -> Result<(), Error> {
    SCRATCH.with(header.distinct.unwrap_or(header.len), |(work, distinct)| {
        let Some(count) = header.distinct else {
            return work.points(input, source, header, runs, out);
        };
        distinct.iter_mut().for_each(Vec::clear);
        work.points(input, source, header, Runs::single(count), distinct.each_mut())?;
        let extra = source.read_ints(Stream::Repeats, input, count, &mut work.numbers)?;
        repeats::expand(distinct.each_ref().map(|axis| &axis[..]), extra, header.len, out)
    })
}

impl DecodeScratch {
    fn points(
        &mut self,
        input: &mut ByteReader,
        source: &mut SymbolSource,
        header: &BlockHeader,
        runs: Runs,
        out: [&mut Vec<f64>; 2],
    ) -> Result<(), Error> {
        let len = header.distinct.unwrap_or(header.len);
        self.read_entries(input, source, header, runs, len)?;
        let (entries, [x, y]) =
            (&self.entries[..len], self.ints.each_mut().map(|buffer| aligned(buffer, len)));
        input.skip_bits(pairs::read_low_bits(input.0, entries, x, y))?;

        if let Predictor::Square(aspect) = header.predictor {
            undo_square(
                aspect,
                entries,
                [x, y],
                scratch(&mut self.flags, len),
                scratch(&mut self.places, len),
            );
        }
        self.accumulator.run(
            header.origin,
            header.predictor == Predictor::Linear,
            entries,
            [x, y],
        )?;

        dequantise(header.lattices[0], x, out[0]);
        dequantise(header.lattices[1], y, out[1]);
        let [x, y] = out.map(|axis| {
            let start = axis.len() - len;
            bytemuck::cast_slice_mut::<_, u64>(&mut axis[start..])
        });
        self.corrections.apply(input, source, [x, y])?;
        if header.closed {
            runs.for_each_ends(|first, last| (x[last], y[last]) = (x[first], y[first]));
        }
        Ok(())
    }

    /// Leaves one entry for each point in `entries`.
    fn read_entries(
        &mut self,
        input: &mut ByteReader,
        source: &mut SymbolSource,
        header: &BlockHeader,
        runs: Runs,
        len: usize,
    ) -> Result<(), Error> {
        if !header.jumps {
            return source.read(Stream::Steps, input, len, &mut self.entries);
        }
        let (jumps, closings) = (runs.count_longer_than(0), runs.count_longer_than(1));
        let steps = len - jumps - if header.closed { closings } else { 0 };
        source.read(Stream::Jumps, input, jumps, &mut self.jump_entries)?;
        source.read(Stream::Steps, input, steps, &mut self.step_entries)?;
        let entries = scratch(&mut self.entries, len + SLACK);
        interleave(runs, header.closed, &self.jump_entries, &self.step_entries, entries);
        Ok(())
    }
}

kernel! {
    fn interleave(runs: Runs, closed: bool, jumps: &[u32], steps: &[u32], entries: &mut [u32]) {
        let (mut jump, mut step) = (0, 0);
        runs.for_each(#[inline(always)] |run| {
            let inner = (run.len() - 1).saturating_sub(closed.into());
            copy_with_slack(&steps[step..], &mut entries[run.start + 1..], inner);
            // The closing point gets a step of zero. If the run has no closing point, the next run overwrites
            // this entry.
            entries[run.start + 1 + inner] = 0;
            entries[run.start] = jumps[jump];
            (jump, step) = (jump + 1, step + inner);
        });
    }
}
