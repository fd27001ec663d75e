//! Sorts by [`Key`](crate::Key) without building keys: each pass sorts plain 64-bit words that hold
//! the next levels of the curve above the item's index, and ties go round again.

use crate::curve::{LEVELS_PER_STEP, StepTable};
use crate::error::check_len;
use crate::grid::cell;
use crate::grid::has_position;
use crate::{Curve, Error, Locate};

const STEPS_PER_PASS: u32 = 6;
/// Below this many items, another thread costs more than it saves.
pub(crate) const SPLIT_LEN: usize = 1 << 14;
/// The same threshold, for passes that do little work on each item.
const STREAM_LEN: usize = 1 << 16;
const UNPLACED: u64 = u64::MAX;

/// The positions of `items` in their order along `curve`. Equal items keep their input order, and
/// those with no position come last.
pub fn order<T: Locate>(items: &[T], curve: Curve) -> Result<Vec<u32>, Error> {
    let len = check_len(items.len())?;
    let mut words = vec![0; items.len()];
    let word =
        |index: usize| if has_position(items[index].center()) { index as u64 } else { UNPLACED };
    let mut unplaced = Vec::new();
    if !fill(&mut words, 0, &word, &|&word| word != UNPLACED) {
        unplaced.extend((0..len).filter(|&index| words[index as usize] == UNPLACED));
        words.retain(|&word| word != UNPLACED);
    }
    let index_mask = u64::from(len).next_power_of_two() - 1;
    CurveSorter { items, table: curve.table(), index_mask }.sort(&mut words);
    let mut order = vec![0; items.len()];
    let (placed, last) = order.split_at_mut(words.len());
    fill(placed, 0, &|at| (words[at] & index_mask) as u32, &|_| true);
    last.copy_from_slice(&unplaced);
    Ok(order)
}

/// Gives each slot the value of its position, counted from `first`, and says whether all pass `test`.
fn fill<T: Send>(
    slots: &mut [T],
    first: usize,
    value: &(impl Fn(usize) -> T + Sync),
    test: &(impl Fn(&T) -> bool + Sync),
) -> bool {
    if slots.len() > STREAM_LEN {
        let (low, high) = slots.split_at_mut(slots.len() / 2);
        let middle = first + low.len();
        return join(|| fill(low, first, value, test), || fill(high, middle, value, test))
            == (true, true);
    }
    slots.iter_mut().zip(first..).fold(true, |all, (slot, at)| {
        *slot = value(at);
        all & test(slot)
    })
}

/// Moves the words below `pivot` to the front, and returns their number.
fn partition(words: &mut [u64], pivot: u64) -> usize {
    if words.len() > 4 * STREAM_LEN {
        let (low, high) = words.split_at_mut(words.len() / 2);
        let (in_low, in_high) = join(|| partition(low, pivot), || partition(high, pivot));
        let misplaced = (low.len() - in_low).min(in_high);
        low[in_low..][..misplaced].swap_with_slice(&mut high[in_high - misplaced..in_high]);
        return in_low + in_high;
    }
    let mut below = 0;
    for index in 0..words.len() {
        let word = words[index];
        words.swap(below, index);
        below += usize::from(word < pivot);
    }
    below
}

/// Like [`order`], but each `group` consecutive items are ordered on their own, as in the paper.
pub fn order_in_groups<T: Locate>(
    items: &[T],
    curve: Curve,
    group: usize,
) -> Result<Vec<u32>, Error> {
    check_len(items.len())?;
    if group == 0 {
        return Err(Error::EmptyGroup);
    }
    let mut positions = Vec::with_capacity(items.len());
    for chunk in items.chunks(group) {
        let start = positions.len() as u32;
        positions.extend(order(chunk, curve)?.into_iter().map(|index| start + index));
    }
    Ok(positions)
}

pub(crate) fn join<A: Send, B: Send>(
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    #[cfg(feature = "parallel")]
    return rayon::join(a, b);
    #[cfg(not(feature = "parallel"))]
    (a(), b())
}

struct CurveSorter<'a, T> {
    items: &'a [T],
    table: &'a StepTable,
    index_mask: u64,
}

impl<T: Locate> CurveSorter<'_, T> {
    fn center(&self, word: u64) -> [f64; 2] {
        self.items[(word & self.index_mask) as usize].center()
    }

    /// Sorts `words`, which arrive in the order of their indices.
    fn sort(&self, words: &mut [u64]) {
        let [first, _, ..] = *words else { return };
        let center_bits = |word: u64| self.center(word).map(f64::to_bits);
        if words.iter().all(|&word| center_bits(word) == center_bits(first)) {
            return;
        }
        let anchor = self.center(first).map(cell);
        let shared_levels = self.differing_bits(words, anchor).leading_zeros();
        if shared_levels == u64::BITS {
            return words.sort_by_key(|&word| center_bits(word));
        }
        let shared_steps = shared_levels / LEVELS_PER_STEP;
        let (_, orientation) = self.table.walk(0, anchor, shared_steps);
        self.rekey(words, orientation, shared_levels);
        self.sort_keyed(words);
    }

    fn differing_bits(&self, words: &[u64], anchor: [u64; 2]) -> u64 {
        if words.len() > SPLIT_LEN {
            let (low, high) = words.split_at(words.len() / 2);
            let (low, high) =
                join(|| self.differing_bits(low, anchor), || self.differing_bits(high, anchor));
            return low | high;
        }
        let cells = words.iter().map(|&word| self.center(word).map(cell));
        cells.fold(0, |bits, [x, y]| bits | (x ^ anchor[0]) | (y ^ anchor[1]))
    }

    fn rekey(&self, words: &mut [u64], orientation: u16, shared_levels: u32) {
        if words.len() > SPLIT_LEN {
            let (low, high) = words.split_at_mut(words.len() / 2);
            let rekey = |half| self.rekey(half, orientation, shared_levels);
            join(|| rekey(low), || rekey(high));
            return;
        }
        let shared_in_step = shared_levels % LEVELS_PER_STEP;
        let to_top = u64::BITS - 2 * (STEPS_PER_PASS * LEVELS_PER_STEP - shared_in_step);
        for word in words {
            let rest =
                self.center(*word).map(|value| cell(value) << (shared_levels - shared_in_step));
            let (place, _) = self.table.walk(orientation, rest, STEPS_PER_PASS);
            *word = place << to_top & !self.index_mask | *word & self.index_mask;
        }
    }

    fn sort_keyed(&self, words: &mut [u64]) {
        if words.len() > SPLIT_LEN {
            // Splitting by key, not by word, keeps ties on one side.
            let mut sample: Vec<u64> = words.iter().step_by(words.len() / 63).copied().collect();
            sample.sort_unstable();
            let pivot = sample[sample.len() / 2] & !self.index_mask;
            let below = partition(words, pivot);
            if below.min(words.len() - below) > words.len() / 8 {
                let (low, high) = words.split_at_mut(below);
                join(|| self.sort_keyed(low), || self.sort_keyed(high));
                return;
            }
        }
        words.sort_unstable();
        words.chunk_by_mut(|a, b| a ^ b <= self.index_mask).for_each(|ties| self.sort(ties));
    }
}
