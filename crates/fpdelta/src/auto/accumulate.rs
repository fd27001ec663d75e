//! The decoder's running sum, from steps to lattice points.

use super::pairs::{JUMP, tag, tag_of, without_tag};

/// All ones if `condition` holds.
#[inline(always)]
fn ones_if(condition: bool) -> u64 {
    u64::from(condition).wrapping_neg()
}

/// Has no branch on a point's tag, which would be mispredicted often. A step reads its own slot and a
/// copy its source's, so one load serves both. Returns false if a copy reaches before the block.
#[inline(always)]
fn sum<const COPIES: bool, const LINEAR: bool>(
    origin: [u64; 2],
    entries: &[u32],
    distances: &[u32],
    [x, y]: [&mut [u64]; 2],
) -> bool {
    let (x, y) = (&mut x[..entries.len()], &mut y[..entries.len()]);
    let ([mut at_x, mut at_y], mut step_x, mut step_y, mut copies) = (origin, 0u64, 0u64, 0);
    for (index, &entry) in entries.iter().enumerate() {
        let mut source = index;
        if COPIES {
            let copy = ones_if(tag_of(entry) == tag::COPY);
            source = index.wrapping_sub(distances[copies] as usize & copy as usize);
            if source >= entries.len() {
                return false;
            }
            copies = copies.wrapping_sub(copy as usize);
            (at_x, at_y) = (at_x & !copy, at_y & !copy);
        }
        let carried = ones_if(LINEAR && tag_of(entry) == tag::PREDICTED);
        step_x = (step_x & carried).wrapping_add(x[source]);
        step_y = (step_y & carried).wrapping_add(y[source]);
        (at_x, at_y) = (at_x.wrapping_add(step_x), at_y.wrapping_add(step_y));
        (x[index], y[index]) = (at_x, at_y);
    }
    true
}

kernel! {
    /// `distances` has one spare item after those of the copies.
    pub(super) fn accumulate(origin: [u64; 2], linear: bool, entries: &[u32], distances: &[u32], xy: [&mut [u64]; 2]) -> bool {
        match (distances.len() > 1, linear) {
            (false, false) => sum::<false, false>(origin, entries, distances, xy),
            (false, true) => sum::<false, true>(origin, entries, distances, xy),
            (true, false) => sum::<true, false>(origin, entries, distances, xy),
            (true, true) => sum::<true, true>(origin, entries, distances, xy),
        }
    }
}

kernel! {
    /// A jump or a copy says nothing of the next step, so a linear prediction from one is a plain step.
    pub(super) fn drop_blind_predictions(entries: &[u32], out: &mut [u32]) {
        out[0] = entries[0];
        for ((&last, &entry), slot) in entries.iter().zip(&entries[1..]).zip(&mut out[1..]) {
            let blind = (last & JUMP != 0) | (tag_of(last) == tag::COPY);
            *slot = if blind & (tag_of(entry) == tag::PREDICTED) { without_tag(entry) } else { entry };
        }
    }
}
