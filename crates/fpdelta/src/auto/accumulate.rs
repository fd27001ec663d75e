//! The decoder's running sum, from steps to lattice points.
//!
//! A branch on each point's tag would be mispredicted often. So passes that vectorise turn tags into
//! masks, and the one serial loop treats every point alike.

use super::copies::distance;
use super::flags::for_each_set;
use super::pairs::{JUMP, tag, tag_of};
use super::scratch::scratch;
use crate::Error;
use crate::bits::zigzag;
use crate::error::require;

#[derive(Default)]
pub(super) struct Accumulator {
    /// All ones where a point is a copy.
    copied: Vec<u8>,
    /// All ones where a point's step adds to the last step.
    carried: Vec<u8>,
    /// The slot that each point reads: its own, which holds its step, or that of the point it copies.
    sources: Vec<u16>,
}

impl Accumulator {
    pub(super) fn run(
        &mut self,
        origin: [u64; 2],
        linear: bool,
        entries: &[u32],
        [x, y]: [&mut [u64]; 2],
    ) -> Result<(), Error> {
        let len = entries.len();
        let (copied, carried) = (
            scratch(&mut self.copied, len),
            scratch(&mut self.carried, if linear { len } else { 0 }),
        );
        let sources =
            scratch(&mut self.sources, if mark_copies(entries, copied) { len } else { 0 });
        if linear {
            mark_carried(entries, carried);
        }
        require(
            sources.is_empty() || find_sources(copied, x, sources),
            "a copy reaches outside its block",
        )?;
        accumulate(origin, carried, copied, sources, [x, y]);
        Ok(())
    }
}

kernel! {
    fn mark_copies(entries: &[u32], copied: &mut [u8]) -> bool {
        let mut any = 0;
        for (&entry, mask) in entries.iter().zip(copied) {
            *mask = u8::from(tag_of(entry) == tag::COPY).wrapping_neg();
            any |= *mask;
        }
        any != 0
    }
}

kernel! {
    /// A jump or a copy says nothing of the next step, so a prediction from one is a plain step.
    fn mark_carried(entries: &[u32], carried: &mut [u8]) {
        carried[0] = 0;
        for ((&last, &entry), mask) in entries.iter().zip(&entries[1..]).zip(&mut carried[1..]) {
            let blind = (last & JUMP != 0) | (tag_of(last) == tag::COPY);
            *mask = u8::from(!blind & (tag_of(entry) == tag::PREDICTED)).wrapping_neg();
        }
    }
}

kernel! {
    /// A copy's slot in `codes` holds its distance's code. Returns whether all sources are in range.
    fn find_sources(copied: &[u8], codes: &[u64], sources: &mut [u16]) -> bool {
        sources.iter_mut().enumerate().for_each(|(index, source)| *source = index as u16);
        let (mut last, mut in_range) = (0, true);
        for_each_set(copied, #[inline(always)] |index| {
            last = distance(zigzag(codes[index]), last);
            in_range &= last.wrapping_sub(1) < index as u64;
            sources[index] = (index as u64).wrapping_sub(last) as u16;
        });
        in_range
    }
}

#[inline(always)]
fn sum<const LINEAR: bool, const COPIES: bool>(
    origin: [u64; 2],
    carried: &[u8],
    copied: &[u8],
    sources: &[u16],
    [x, y]: [&mut [u64]; 2],
) {
    let len = x.len();
    let (y, copied) = (&mut y[..len], &copied[..len]);
    let (carried, sources) = (
        if LINEAR { &carried[..len] } else { carried },
        if COPIES { &sources[..len] } else { sources },
    );
    let ([mut at_x, mut at_y], mut step_x, mut step_y) = (origin, 0u64, 0u64);
    for index in 0..len {
        let carry = if LINEAR { carried[index] as i8 as u64 } else { 0 };
        let (source, copy) =
            if COPIES { (sources[index].into(), copied[index] as i8 as u64) } else { (index, 0) };
        (step_x, step_y) =
            ((step_x & carry).wrapping_add(x[source]), (step_y & carry).wrapping_add(y[source]));
        (at_x, at_y) = ((at_x & !copy).wrapping_add(step_x), (at_y & !copy).wrapping_add(step_y));
        (x[index], y[index]) = (at_x, at_y);
    }
}

kernel! {
    fn accumulate(origin: [u64; 2], carried: &[u8], copied: &[u8], sources: &[u16], xy: [&mut [u64]; 2]) {
        match (carried.is_empty(), sources.is_empty()) {
            (true, true) => sum::<false, false>(origin, carried, copied, sources, xy),
            (true, false) => sum::<false, true>(origin, carried, copied, sources, xy),
            (false, true) => sum::<true, false>(origin, carried, copied, sources, xy),
            (false, false) => sum::<true, true>(origin, carried, copied, sources, xy),
        }
    }
}
