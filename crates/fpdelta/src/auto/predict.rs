//! Guessing a step from the steps before it.

use std::hint::select_unpredictable;

use super::flags::for_each_set;
use super::lattice::{int_to_float, round_to_int};
use super::pairs::{SYMBOL_TAG_SHIFT, symbol_of_widths, tag, tag_of};
use crate::bits::{lane_width, zigzag};

/// What the `PREDICTED` tag means in a block.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Predictor {
    None,
    /// The last step again: smooth lines and tracks.
    Linear,
    /// At a right angle to the last step, so one component tells the other: buildings. The aspect is
    /// the square of an x unit's length in y units.
    Square(f32),
}

/// Steps and what predictors may know of them. The slices of `known` start two points earlier, and
/// are zero for jumps, copies and whatever lies before the block.
#[derive(Clone, Copy)]
pub(super) struct Steps<'a> {
    pub actual: [&'a [u64]; 2],
    pub known: [&'a [u64]; 2],
}

/// A predictor, and for `Linear` how many bits it must save to be used at a point.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    pub predictor: Predictor,
    margin: i64,
}

type Pair = [u64; 2];

const ALWAYS: i64 = -200;
const SAMPLES: usize = 192;
/// Square corners are computed in doubles, which must hold the steps exactly.
const SQUARE_RANGE: u64 = 1 << 40;
/// A predictor slows decoding, so it has to save this many bits a point, beyond its tags' cost.
const WORTHWHILE: f32 = 0.25;

/// One way to store a point. All fields are as wide as the pair's numbers, so that they share a vector's lanes.
#[derive(Clone, Copy)]
struct Choice {
    pair: Pair,
    symbol: u64,
    bits: i64,
}

impl Choice {
    #[inline(always)]
    fn new<const COUNTS_ZEROS: bool>(tag: u32, [a, b]: Pair) -> Choice {
        let pair = [zigzag(a), zigzag(b)];
        let (a, b) = (lane_width::<COUNTS_ZEROS>(pair[0]), lane_width::<COUNTS_ZEROS>(pair[1]));
        Choice { pair, symbol: symbol_of_widths(tag, a, b), bits: (a + b) as i64 }
    }

    /// `other`, if it saves more than `margin` bits.
    #[inline(always)]
    fn or(self, other: Choice, margin: i64) -> Choice {
        if other.bits + margin < self.bits { other } else { self }
    }
}

/// Whether the free component of a step square to `last` is y, and the other's size relative to it.
#[inline(always)]
fn square_slope(last: Pair, aspect: f64) -> (bool, f64) {
    let (u, v) = (int_to_float(last[0]) * aspect, int_to_float(last[1]));
    let y_is_free = u.abs() > v.abs();
    (y_is_free, select_unpredictable(y_is_free, v, u) / select_unpredictable(y_is_free, u, v))
}

#[inline(always)]
fn linear<const COUNTS_ZEROS: bool>([step, last, _]: [Pair; 3], margin: i64) -> Choice {
    let error = [step[0].wrapping_sub(last[0]), step[1].wrapping_sub(last[1])];
    Choice::new::<COUNTS_ZEROS>(tag::STEP, step)
        .or(Choice::new::<COUNTS_ZEROS>(tag::PREDICTED, error), margin)
}

#[inline(always)]
fn square<const COUNTS_ZEROS: bool>([step, last, before]: [Pair; 3], aspect: f64) -> Choice {
    const MARGIN: i64 = 2;
    let way = Choice::new::<COUNTS_ZEROS>;
    let plain = way(tag::STEP, step);
    let (y_is_free, slope) = square_slope(last, aspect);
    let (free, bound) = if y_is_free { (step[1], step[0]) } else { (step[0], step[1]) };
    let corner =
        way(tag::PREDICTED, [free, bound.wrapping_add(round_to_int(int_to_float(free) * slope))]);
    let mirror =
        way(tag::MIRRORED, [step[0].wrapping_add(before[0]), step[1].wrapping_add(before[1])]);
    let in_range = plain.pair[0] | plain.pair[1] | zigzag(last[0]) | zigzag(last[1]) < SQUARE_RANGE;
    let usable = in_range & (last[0] | last[1] != 0);
    let corner = Choice { bits: if usable { corner.bits } else { 200 }, ..corner };
    plain.or(corner.or(mirror, 0), MARGIN)
}

impl Steps<'_> {
    /// The step at `index`, the last one and the one before that.
    #[inline(always)]
    fn at(&self, index: usize) -> [Pair; 3] {
        let ([x, y], [known_x, known_y]) = (self.actual, self.known);
        [
            [x[index], y[index]],
            [known_x[index + 1], known_y[index + 1]],
            [known_x[index], known_y[index]],
        ]
    }
}

impl Plan {
    /// Tries each predictor on a sample.
    pub(super) fn choose(steps: Steps) -> Plan {
        let len = steps.actual[0].len();
        // An odd stride keeps clear of the rhythm of rings of one size.
        let indices = (0..len).step_by((len / SAMPLES) | 1);
        let is_step = |&index: &usize| steps.known[0][index + 2] | steps.known[1][index + 2] != 0;
        let sample: Vec<_> = indices.clone().filter(is_step).map(|index| steps.at(index)).collect();
        let plans = [
            Some(Plan { predictor: Predictor::Linear, margin: ALWAYS }),
            Some(Plan { predictor: Predictor::Linear, margin: 1 }),
            aspect(&sample).map(|aspect| Plan { predictor: Predictor::Square(aspect), margin: 0 }),
        ];
        let mut best =
            (WORTHWHILE * indices.len() as f32, Plan { predictor: Predictor::None, margin: 0 });
        for plan in plans.into_iter().flatten() {
            let saving = saving(plan, &sample);
            if saving > best.0 {
                best = (saving, plan);
            }
        }
        best.1
    }

    #[inline(always)]
    fn apply<const COUNTS_ZEROS: bool>(self, steps: [Pair; 3]) -> Choice {
        match self.predictor {
            Predictor::None => Choice::new::<COUNTS_ZEROS>(tag::STEP, steps[0]),
            Predictor::Linear => linear::<COUNTS_ZEROS>(steps, self.margin),
            Predictor::Square(aspect) => square::<COUNTS_ZEROS>(steps, aspect.into()),
        }
    }
}

kernel! {
    /// Bits saved on the sample, less an estimate of what the tags cost.
    fn saving(plan: Plan, sample: &[[Pair; 3]]) -> f32 {
        // This loop takes one number at a time, which any CPU can count the zeros of.
        let (mut saved, mut tags) = (0, [0u32; 4]);
        for &steps in sample {
            let way = plan.apply::<true>(steps);
            saved += Choice::new::<true>(tag::STEP, steps[0]).bits - way.bits;
            tags[(way.symbol >> SYMBOL_TAG_SHIFT) as usize] += 1;
        }
        // The Gini impurity, doubled, is close to the entropy and needs no logarithm.
        let total = sample.len().max(1) as f32;
        let impurity: f32 = tags.iter().map(|&count| count as f32 * (1.0 - count as f32 / total)).sum();
        saved as f32 - 2.0 * impurity
    }
}

/// The aspect at which most corners are square: the middle of the tightest quarter of their votes.
fn aspect(sample: &[[Pair; 3]]) -> Option<f32> {
    const AGREEMENT: f32 = 1.2;
    let float = |int: u64| int as i64 as f32;
    let vote = |[step, last, _]: &[Pair; 3]| {
        -(float(step[1]) * float(last[1])) / (float(step[0]) * float(last[0]))
    };
    let mut votes: Vec<f32> =
        sample.iter().map(vote).filter(|vote| vote.is_normal() && *vote > 0.0).collect();
    let axis_aligned = sample.iter().filter(|[step, ..]| step.contains(&0)).count();
    if votes.len() * 4 < sample.len() || votes.len() < 8 {
        return (axis_aligned * 2 > sample.len()).then_some(1.0);
    }
    votes.sort_unstable_by_key(|vote| vote.to_bits());
    let spread = |group: &[f32]| group[group.len() - 1] / group[0];
    let tightest =
        votes.windows(votes.len() / 4 + 1).min_by_key(|group| spread(group).to_bits())?;
    (spread(tightest) < AGREEMENT).then(|| tightest[tightest.len() / 2])
}

kernel! {
    /// Fills in each point's symbol and zigzagged pair.
    pub(super) fn residuals(plan: Plan, steps: Steps, a: &mut [u64], b: &mut [u64], symbols: &mut [u16]) {
        #[inline(always)]
        fn each(steps: Steps, a: &mut [u64], b: &mut [u64], symbols: &mut [u16], code: impl Fn([Pair; 3]) -> Choice) {
            let len = symbols.len();
            let (a, b) = (&mut a[..len], &mut b[..len]);
            let (x, y) = (&steps.actual[0][..len], &steps.actual[1][..len]);
            let (last_x, last_y) = (&steps.known[0][1..][..len], &steps.known[1][1..][..len]);
            let (before_x, before_y) = (&steps.known[0][..len], &steps.known[1][..len]);
            for i in 0..len {
                let Choice { pair, symbol, .. } = code([[x[i], y[i]], [last_x[i], last_y[i]], [before_x[i], before_y[i]]]);
                (a[i], b[i], symbols[i]) = (pair[0], pair[1], symbol as u16);
            }
        }
        match plan.predictor {
            Predictor::None => each(steps, a, b, symbols, #[inline(always)] |[step, ..]| Choice::new::<HAS_AVX512>(tag::STEP, step)),
            Predictor::Linear => each(steps, a, b, symbols, #[inline(always)] |recent| linear::<HAS_AVX512>(recent, plan.margin)),
            Predictor::Square(aspect) => each(steps, a, b, symbols, #[inline(always)] |recent| square::<HAS_AVX512>(recent, aspect.into())),
        }
    }
}

kernel! {
    /// Turns the pairs of predicted and mirrored points into steps. `flags` and `places` are scratch.
    pub(super) fn undo_square(aspect: f32, entries: &[u32], xy: [&mut [u64]; 2], flags: &mut [u8], places: &mut [u16]) {
        const CHAINS: usize = 8;
        let [x, y] = xy.map(|axis| &mut axis[..entries.len()]);
        for (flag, &entry) in flags.iter_mut().zip(entries) {
            *flag = u8::from(matches!(tag_of(entry), tag::PREDICTED | tag::MIRRORED));
        }
        flags.iter_mut().take(2).for_each(|flag| *flag = 0);
        let mut count = 0;
        for_each_set(flags, #[inline(always)] |index| {
            places[count] = index as u16;
            count += 1;
        });

        // Each corner waits on a division in the last. Stretches that share no step run side by side.
        let mut rest = &places[..count];
        let chains: [&[u16]; CHAINS] = std::array::from_fn(|chain| {
            let share = rest.len().div_ceil(CHAINS - chain);
            let end = (share..rest.len()).find(|&end| rest[end] - rest[end - 1] > 2);
            rest.split_off(..end.unwrap_or(rest.len())).unwrap_or_default()
        });
        #[cfg(target_arch = "x86_64")]
        if crate::avx2::undo_corners(aspect.into(), entries, [x, y], &chains) {
            return;
        }
        for turn in 0..chains.iter().map(|chain| chain.len()).max().unwrap_or(0) {
            for chain in &chains {
                let Some(index) = chain.get(turn).map(|&index| usize::from(index)) else { continue };
                let (first, second) = (x[index], y[index]);
                let (y_is_free, slope) = square_slope([x[index - 1], y[index - 1]], aspect.into());
                let bound = second.wrapping_sub(round_to_int(int_to_float(first) * slope));
                let corner = [select_unpredictable(y_is_free, bound, first), select_unpredictable(y_is_free, first, bound)];
                let mirrored = tag_of(entries[index]) == tag::MIRRORED;
                x[index] = select_unpredictable(mirrored, first.wrapping_sub(x[index - 2]), corner[0]);
                y[index] = select_unpredictable(mirrored, second.wrapping_sub(y[index - 2]), corner[1]);
            }
        }
    }
}
