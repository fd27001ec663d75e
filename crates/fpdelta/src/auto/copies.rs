//! Points that the block has had before: junctions, shared walls and shared borders.

use super::scratch::scratch;
use crate::bits::{width, zigzag};

/// A copy's distance is stored as one of these, or else as itself. Along a shared border the
/// source moves with the copy, or against it.
const SAME: u32 = 0;
const TWO_MORE: u32 = 1;
// `distance` and `code` take each for half of what it adds.
const _: () = assert!(SAME == 0 && TWO_MORE == 1);
/// About what a copy's symbol and its distance's width cost, in bits.
const OVERHEAD: u32 = 4;
/// Fewer copies than one in this many points do not pay for the slower decoding loop.
const RAREST: usize = 256;

#[derive(Default)]
pub(super) struct Copies {
    /// The positions of the copies, rising.
    pub places: Vec<u16>,
    /// Their distances, as stored.
    pub codes: Vec<u32>,
    last_seen: Vec<u32>,
    matches: Vec<[u16; 2]>,
}

impl Copies {
    pub(super) fn find(&mut self, x: &[u64], y: &[u64]) {
        let Copies { places, codes, last_seen, matches } = self;
        let last_seen = scratch(last_seen, (x.len() * 4).next_power_of_two().min(1 << 17));
        let matches = scratch(matches, x.len());
        let count = find_matches(x, y, last_seen, matches);
        places.clear();
        codes.clear();
        if count * RAREST >= x.len() {
            select(x, y, &matches[..count], places, codes);
        }
    }
}

kernel! {
    /// Lists each point that equals an earlier one but not the last one, with that earlier one.
    ///
    /// Each slot of `last_seen` has a position below some more bits of that point's hash, so that few points
    /// need to be looked at again.
    fn find_matches(x: &[u64], y: &[u64], last_seen: &mut [u32], matches: &mut [[u16; 2]]) -> usize {
        const CHUNK: usize = 256;
        const POSITION: u32 = u16::MAX as u32;
        let y = &y[..x.len()];
        let (shift, slot_mask) = (64 - last_seen.len().trailing_zeros(), last_seen.len() - 1);
        let hash = |x: u64, y: u64| (x ^ y.rotate_left(32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let check = |hash: u64| (hash >> 15) as u32 & !POSITION;
        last_seen.fill(check(hash(x[0], y[0])));
        let (mut slots, mut entries, mut likely) = ([0; CHUNK], [0; CHUNK], 0);
        for ((x, y), start) in x[1..].chunks(CHUNK).zip(y[1..].chunks(CHUNK)).zip((1..).step_by(CHUNK)) {
            for (((slot, entry), (&x, &y)), index) in slots.iter_mut().zip(&mut entries).zip(x.iter().zip(y)).zip(start..) {
                (*slot, *entry) = ((hash(x, y) >> shift) as u32, check(hash(x, y)) | index);
            }
            for (&slot, &entry) in slots[..x.len()].iter().zip(&entries) {
                let earlier = std::mem::replace(&mut last_seen[slot as usize & slot_mask], entry);
                matches[likely] = [entry as u16, earlier as u16];
                likely += usize::from(entry ^ earlier <= POSITION);
            }
        }
        let mut count = 0;
        for number in 0..likely {
            let [index, earlier] = matches[number].map(usize::from);
            let equal = (x[earlier] ^ x[index]) | (y[earlier] ^ y[index]) == 0;
            matches[count] = matches[number];
            count += usize::from(equal & (earlier + 1 < index));
        }
        count
    }
}

kernel! {
    /// Takes the matches that are cheaper than a step, and follows each for as long as it goes on.
    fn select(x: &[u64], y: &[u64], matches: &[[u16; 2]], places: &mut Vec<u16>, codes: &mut Vec<u32>) {
        let y = &y[..x.len()];
        let equal = |a: usize, b: usize| (x[a] ^ x[b]) | (y[a] ^ y[b]) == 0;
        // A point that equals the last stays a step: it is as cheap, and closing points must.
        let repeats = |index: usize, distance: usize| {
            index < x.len() && distance <= index && equal(index, index - distance) && !equal(index, index - 1)
        };
        let mut next = 0;
        for &[index, earlier] in matches {
            let (mut index, mut distance) = (usize::from(index), usize::from(index - earlier));
            if index < next || equal(index, index - 1) {
                continue;
            }
            let step = |axis: &[u64]| width(zigzag(axis[index].wrapping_sub(axis[index - 1])));
            let cheaper = step(x) + step(y) > width(distance as u64) + OVERHEAD;
            let mut code = distance as u32;
            if !(cheaper || repeats(index + 1, distance) || repeats(index + 1, distance + 2)) {
                continue;
            }
            loop {
                places.push(index as u16);
                codes.push(code);
                index += 1;
                if repeats(index, distance + 2) {
                    (code, distance) = (TWO_MORE, distance + 2);
                } else if repeats(index, distance) {
                    code = SAME;
                } else {
                    break;
                }
            }
            next = index;
        }
    }
}

/// The distance that `code` stands for, after a copy at distance `last`.
#[inline(always)]
pub(super) fn distance(code: u64, last: u64) -> u64 {
    std::hint::select_unpredictable(code <= TWO_MORE.into(), last.wrapping_add(code << 1), code)
}

/// Undoes [`distance`].
#[inline(always)]
pub(super) fn code(distance: u32, last: u32) -> u32 {
    let more = distance.wrapping_sub(last);
    std::hint::select_unpredictable(more & !2 == 0, more >> 1, distance)
}
