//! Chooses which of the cuts that a caller offers become entry points. No copy may reach across an entry
//! point, so a cut that would lose many copies is dropped.

use super::copies::{Copies, code, distance};
use crate::bits::{width, zigzag};

/// An entry point may add at most 1/32 to the size of the piece before it.
const DEAREST: u64 = 32;
/// A piece of this many points ends at the next cut, whatever that costs.
const LONGEST: usize = 8192;
/// About what a symbol costs, in bits.
const SYMBOL_BITS: u64 = 4;
const SAMPLES: usize = 64;

/// The bits that copies save, from one piece to a later one.
struct CopySpan {
    from: usize,
    to: usize,
    saved: u64,
}

/// Drops some of `cuts`, which rise from 0, and the copies that reach across the others.
#[inline(always)]
pub(super) fn choose([x, y]: [&[u64]; 2], copies: &mut Copies, cuts: &mut Vec<usize>) {
    if cuts.len() == 1 || copies.places.is_empty() {
        return;
    }
    let step_bits = |index: usize| {
        let bits = |axis: &[u64]| width(zigzag(axis[index].wrapping_sub(axis[index - 1])));
        u64::from(bits(x) + bits(y))
    };
    let (mut spans, mut to, mut last) = (Vec::<CopySpan>::new(), 0, 0);
    for (&index, code) in copies.places.iter().zip(&mut copies.codes) {
        let (index, code_bits) = (usize::from(index), width((*code).into()));
        last = distance((*code).into(), last);
        *code = last as u32;
        while cuts.get(to + 1).is_some_and(|&next| next <= index) {
            to += 1;
        }
        let source = index - last as usize;
        if source < cuts[to] {
            let from = cuts.partition_point(|&cut| cut <= source) - 1;
            let saved = step_bits(index).saturating_sub(code_bits.into());
            match spans.last_mut().filter(|bridge| (bridge.from, bridge.to) == (from, to)) {
                Some(bridge) => bridge.saved += saved,
                None => spans.push(CopySpan { from, to, saved }),
            }
        }
    }

    let sample = (1..x.len()).step_by((x.len() / SAMPLES) | 1);
    let point_bits = SYMBOL_BITS + sample.clone().map(step_bits).sum::<u64>() / sample.len() as u64;
    let (mut kept, mut first) = (vec![0], 0);
    for next in 1..cuts.len() {
        let crossing =
            spans.iter().filter(|span| (first..next).contains(&span.from) && span.to >= next);
        let (lost, len) = (crossing.map(|span| span.saved).sum::<u64>(), cuts[next] - cuts[first]);
        if lost * DEAREST <= len as u64 * point_bits || len >= LONGEST {
            kept.push(cuts[next]);
            first = next;
        }
    }
    *cuts = kept;
    keep_within(copies, cuts);
}

/// Drops the copies that reach across `cuts`. On entry `codes` holds plain distances, and on return it holds
/// codes again.
fn keep_within(Copies { places, codes, .. }: &mut Copies, cuts: &[usize]) {
    let (mut count, mut piece, mut last) = (0, 0, 0);
    for number in 0..places.len() {
        let (index, distance) = (places[number], codes[number]);
        while cuts.get(piece + 1).is_some_and(|&next| next <= index.into()) {
            (piece, last) = (piece + 1, 0);
        }
        if usize::from(index) - distance as usize >= cuts[piece] {
            (places[count], codes[count]) = (index, code(distance, last));
            (count, last) = (count + 1, distance);
        }
    }
    places.truncate(count);
    codes.truncate(count);
}
