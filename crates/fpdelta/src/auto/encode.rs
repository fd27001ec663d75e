//! One block, from floats to bytes.

use std::cell::RefCell;

use super::copies::Copies;
use super::header::Header;
use super::lattice::{Lattice, quantise};
use super::pairs::{self, tag};
use super::predict::{Plan, Predictor, Steps, residuals};
use super::runs::{Runs, copy_with_slack};
use super::scratch::scratch;
use super::{corrections, repeats};
use crate::bits::zigzag;
use crate::huffman::{self, SLACK};
use crate::ints;

#[derive(Default)]
struct Scratch {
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
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

pub(super) fn block(x: &[f64], y: &[f64], runs: Runs, out: &mut Vec<u8>) {
    SCRATCH.with_borrow_mut(|scratch| {
        if repeats::are_common(x, y) {
            let (distinct_x, distinct_y, extra) = repeats::merge(x, y);
            scratch.points([&distinct_x, &distinct_y], Runs::single(extra.len()), x.len(), out);
            ints::encode(&extra, out);
        } else {
            scratch.points([x, y], runs, x.len(), out);
        }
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

impl Scratch {
    /// `block_len` exceeds the number of points if they are a block's distinct ones.
    fn points(&mut self, values: [&[f64]; 2], runs: Runs, block_len: usize, out: &mut Vec<u8>) {
        let len = values[0].len();
        let merged = len < block_len;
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
        let origin = [x[0], y[0]];
        self.copies.find(x, y);

        let ([step_x, step_y], [known_x, known_y]) =
            (both(&mut self.steps, len), both(&mut self.known, len + 2));
        differences(x, step_x, known_x);
        differences(y, step_y, known_y);
        let mut forget = |index: usize| (known_x[index + 2], known_y[index + 2]) = (0, 0);
        self.copies.places.iter().for_each(|&index| forget(index.into()));
        if jumps {
            runs.for_each(|run| forget(run.start));
        }
        let steps = Steps { actual: [step_x, step_y], known: [known_x, known_y] };
        let plan = Plan::choose(steps);

        // The lattice points have served, so their buffers take the pairs.
        let (a, b, symbols) = (x, y, scratch(&mut self.symbols, len + SLACK));
        residuals(plan, steps, a, b, &mut symbols[..len]);
        let mut as_step = |index: usize| {
            (a[index], b[index]) = (zigzag(step_x[index]), zigzag(step_y[index]));
            symbols[index] = pairs::symbol(tag::STEP, a[index], b[index]);
        };
        if jumps && plan.predictor != Predictor::None {
            runs.for_each(|run| {
                as_step(run.start);
                if closed {
                    as_step(run.end - 1);
                }
            });
        }
        for (&index, &code) in self.copies.places.iter().zip(&self.copies.codes) {
            let index = usize::from(index);
            (a[index], symbols[index]) = (code.into(), pairs::symbol(tag::COPY, code.into(), 0));
        }

        let (distinct, predictor) = (merged.then_some(len), plan.predictor);
        Header { len: block_len, distinct, jumps, closed, predictor, lattices, origin }.write(out);
        if jumps {
            let firsts = scratch(&mut self.jump_symbols, len);
            let others = scratch(&mut self.step_symbols, len + SLACK);
            let (mut first_count, mut other_count) = (0, 0);
            runs.for_each(|run| {
                let inner = (run.len() - 1).saturating_sub(closed.into());
                firsts[first_count] = symbols[run.start];
                copy_with_slack(&symbols[run.start + 1..], &mut others[other_count..], inner);
                (first_count, other_count) = (first_count + 1, other_count + inner);
            });
            huffman::write(&firsts[..first_count], out);
            huffman::write(&others[..other_count], out);
        } else {
            huffman::write(&symbols[..len], out);
        }
        pairs::write_low_bits(&symbols[..len], a, b, out);

        if inexact {
            corrections::write(fix_x, fix_y, symbols, out);
        } else {
            corrections::write_none(out);
        }
    }
}
