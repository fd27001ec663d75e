//! Encodes one block of floats.

use std::cell::RefCell;
use std::ops::Range;

use super::copies::Copies;
use super::header::BlockHeader;
use super::lattice::{Lattice, quantise};
use super::pairs::{self, tag};
use super::predict::{Plan, Predictor, Steps, residuals};
use super::runs::{Runs, copy_with_slack};
use super::scratch::{ScratchPool, scratch};
use super::streams::{Stream, SymbolSink};
use super::{corrections, entries, repeats};
use crate::bits::zigzag;
use crate::huffman::SLACK;

#[derive(Default)]
struct EncodeScratch {
    ints: [Vec<u64>; 2],
    corrections: [Vec<u64>; 2],
    steps: [Vec<u64>; 2],
    known: [Vec<u64>; 2],
    symbols: Vec<u16>,
    jump_symbols: Vec<u16>,
    step_symbols: Vec<u16>,
    copies: Copies,
}

thread_local! {
    static OWN: RefCell<EncodeScratch> = RefCell::default();
}
static SCRATCH: ScratchPool<EncodeScratch> = ScratchPool::new(&OWN);

/// Some of a block's coded points, which refer to no others.
pub(super) struct Piece {
    pub points: Range<usize>,
    pub origin: [u64; 2],
}

/// A block whose symbols and pairs are ready to be written.
pub(super) struct Coded<'a> {
    pub header: BlockHeader,
    scratch: &'a mut EncodeScratch,
    runs: Runs<'a>,
    is_exact: bool,
    /// How many more times each coded point comes. Empty without repeats.
    extra: &'a [u32],
}

pub(super) fn block(values: [&[f64]; 2], runs: Runs, out: &mut Vec<u8>) {
    with_coded(values, runs, vec![0], |coded, pieces| {
        coded.header.write(out);
        coded.write(&pieces[0], &mut SymbolSink::Inline, out);
    });
}

/// Pieces start at some of `cuts`, which rise from 0.
pub(super) fn with_coded(
    values: [&[f64]; 2],
    runs: Runs,
    mut cuts: Vec<usize>,
    write: impl FnOnce(&mut Coded, &[Piece]),
) {
    let merged =
        repeats::are_common(values[0], values[1]).then(|| repeats::merge(values, &mut cuts));
    let (points, runs, extra) = match &merged {
        Some((x, y, extra)) => ([&x[..], y], Runs::single(extra.len()), &extra[..]),
        None => (values, runs, &[][..]),
    };
    SCRATCH.with(points[0].len(), |scratch| {
        let (header, pieces, is_exact) = code(scratch, points, runs, merged.is_some(), cuts);
        let header = BlockHeader { len: values[0].len(), ..header };
        write(&mut Coded { header, scratch, runs, is_exact, extra }, &pieces);
    });
}

fn both(buffers: &mut [Vec<u64>; 2], len: usize) -> [&mut [u64]; 2] {
    buffers.each_mut().map(|buffer| scratch(buffer, len))
}

fn all_closed([x, y]: [&[f64]; 2], runs: Runs) -> bool {
    let (mut any, mut differences) = (false, 0);
    runs.for_each_ends(|first, last| {
        any = true;
        differences |=
            (x[first].to_bits() ^ x[last].to_bits()) | (y[first].to_bits() ^ y[last].to_bits());
    });
    any && differences == 0
}

kernel! {
    /// Fills `steps` with the differences of `ints`, and `known` with the same, two places later.
    fn differences(ints: &[u64], steps: &mut [u64], known: &mut [u64]) {
        steps[0] = 0;
        known[..3].fill(0);
        for (((last, int), step), known) in ints.iter().zip(&ints[1..]).zip(&mut steps[1..]).zip(&mut known[3..]) {
            *step = int.wrapping_sub(*last);
            *known = *step;
        }
    }
}

kernel! {
    /// This is a kernel because, without the newer instructions, finding a number's width takes several times
    /// as long.
    fn code(scratch: &mut EncodeScratch, values: [&[f64]; 2], runs: Runs, merged: bool, cuts: Vec<usize>) -> (BlockHeader, Vec<Piece>, bool) {
        scratch.code(values, runs, merged, cuts)
    }
}

impl EncodeScratch {
    /// `merged` says that the points are a block's distinct ones. Also returns whether all are exact.
    #[inline(always)]
    fn code(
        &mut self,
        values: [&[f64]; 2],
        runs: Runs,
        merged: bool,
        mut cuts: Vec<usize>,
    ) -> (BlockHeader, Vec<Piece>, bool) {
        let len = values[0].len();
        let closed = !merged && all_closed(values, runs);
        // Where nearly every point starts a run, there are no steps to set apart.
        let jumps = closed || runs.most() > 1 && runs.most() * 10 < len * 9;

        let lattices = values.map(Lattice::choose);
        let ([x, y], [fix_x, fix_y]) =
            (both(&mut self.ints, len), both(&mut self.corrections, len));
        let inexact =
            quantise(lattices[0], values[0], x, fix_x) | quantise(lattices[1], values[1], y, fix_y);
        if closed {
            // A closing point goes through as a step of nothing, and its symbol is left out.
            runs.for_each_ends(|_, last| {
                (x[last], y[last], fix_x[last], fix_y[last]) = (x[last - 1], y[last - 1], 0, 0);
            });
        }
        self.copies.find(x, y);
        cuts.retain(|&cut| !jumps || runs.has_start_at(cut));
        entries::choose([x, y], &mut self.copies, &mut cuts);
        let piece = |(&start, &end): (&usize, &usize)| Piece {
            points: start..end,
            origin: [x[start], y[start]],
        };
        let pieces: Vec<_> = cuts.iter().zip(cuts[1..].iter().chain([&len])).map(piece).collect();

        let ([step_x, step_y], [known_x, known_y]) =
            (both(&mut self.steps, len), both(&mut self.known, len + 2));
        differences(x, step_x, known_x);
        differences(y, step_y, known_y);
        let mut forget = |index: usize| (known_x[index + 2], known_y[index + 2]) = (0, 0);
        self.copies.places.iter().for_each(|&index| forget(index.into()));
        if jumps {
            runs.for_each(|run| forget(run.start));
        }
        for &cut in &cuts[1..] {
            (step_x[cut], step_y[cut]) = (0, 0);
            (cut - 1..=cut).for_each(&mut forget);
        }
        let steps = Steps { actual: [step_x, step_y], known: [known_x, known_y] };
        let plan = Plan::choose(steps);

        // The lattice points are no longer needed, so their buffers are reused for the pairs.
        let (a, b, symbols) = (x, y, scratch(&mut self.symbols, len + SLACK));
        residuals(plan, steps, a, b, &mut symbols[..len]);
        let mut as_step = |index: usize| {
            (a[index], b[index]) = (zigzag(step_x[index]), zigzag(step_y[index]));
            symbols[index] = pairs::symbol(tag::STEP, a[index], b[index]);
        };
        if jumps && plan.predictor != Predictor::None {
            runs.for_each(
                #[inline(always)]
                |run| {
                    as_step(run.start);
                    if closed {
                        as_step(run.end - 1);
                    }
                },
            );
        }
        for (&index, &code) in self.copies.places.iter().zip(&self.copies.codes) {
            let index = usize::from(index);
            (a[index], symbols[index]) = (code.into(), pairs::symbol(tag::COPY, code.into(), 0));
        }

        let (distinct, predictor) = (merged.then_some(len), plan.predictor);
        let origin = pieces[0].origin;
        (
            BlockHeader { len, distinct, jumps, closed, predictor, lattices, origin },
            pieces,
            !inexact,
        )
    }
}

impl Coded<'_> {
    /// The number of points that a piece decodes to, including repeats.
    pub(super) fn len_of(&self, Piece { points, .. }: &Piece) -> usize {
        points.len()
            + self.extra.get(points.clone()).unwrap_or_default().iter().sum::<u32>() as usize
    }

    /// Appends a piece's fields, from its symbols on.
    pub(super) fn write(
        &mut self,
        Piece { points, .. }: &Piece,
        sink: &mut SymbolSink,
        out: &mut Vec<u8>,
    ) {
        let EncodeScratch {
            ints: [a, b],
            corrections: [fix_x, fix_y],
            symbols,
            jump_symbols,
            step_symbols,
            ..
        } = self.scratch;
        let (symbols, len) = (&mut symbols[points.start..], points.len());
        if self.header.jumps {
            let (firsts, others) = (scratch(jump_symbols, len), scratch(step_symbols, len + SLACK));
            let (mut first_count, mut other_count) = (0, 0);
            self.runs.part(points.clone()).for_each(|run| {
                let inner = (run.len() - 1).saturating_sub(self.header.closed.into());
                firsts[first_count] = symbols[run.start];
                copy_with_slack(&symbols[run.start + 1..], &mut others[other_count..], inner);
                (first_count, other_count) = (first_count + 1, other_count + inner);
            });
            sink.put(Stream::Jumps, &firsts[..first_count], out);
            sink.put(Stream::Steps, &others[..other_count], out);
        } else {
            sink.put(Stream::Steps, &symbols[..len], out);
        }
        pairs::write_low_bits(&symbols[..len], &a[points.clone()], &b[points.clone()], out);

        if self.is_exact {
            corrections::write_none(out);
        } else {
            corrections::write(
                &mut fix_x[points.clone()],
                &mut fix_y[points.clone()],
                symbols,
                sink,
                out,
            );
        }
        if let Some(extra) = self.extra.get(points.clone()) {
            sink.put_ints(Stream::Repeats, extra, out);
        }
    }
}
