//! Both curves as tables that descend four levels a step.

use std::sync::LazyLock;

use hilbert_2d::Variant;
use hilbert_2d::u32::xy2h_discrete;

pub(crate) const LEVELS_PER_STEP: u32 = 4;
const SIDE: u32 = 1 << LEVELS_PER_STEP;

/// A space-filling curve.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Curve {
    /// Every step goes to a neighbouring cell.
    #[default]
    Hilbert,
    /// Interleaved bits (Morton order), which jumps between quadrants.
    Z,
}

/// Indexed by `orientation << 8 | x << 4 | y`; gives `next orientation << 8 | place along the curve`.
pub(crate) struct StepTable([u16; 1024]);

impl Curve {
    pub(crate) fn table(self) -> &'static StepTable {
        static HILBERT: LazyLock<StepTable> = LazyLock::new(|| StepTable::new(hilbert_step));
        static Z: LazyLock<StepTable> = LazyLock::new(|| StepTable::new(z_step));
        match self {
            Curve::Hilbert => &HILBERT,
            Curve::Z => &Z,
        }
    }
}

impl StepTable {
    fn new(step: fn(u32, u32, u32) -> (u32, u32)) -> StepTable {
        StepTable(std::array::from_fn(|index| {
            let index = index as u32;
            let (orientation, place) = step(index >> 8, index >> 4 & 15, index & 15);
            (orientation << 8 | place) as u16
        }))
    }

    /// Descends up to eight steps from the top bits of a cell. Returns the place and the orientation
    /// to go on from; the whole grid's is 0.
    #[inline]
    pub(crate) fn walk(
        &self,
        mut orientation: u16,
        [mut x, mut y]: [u64; 2],
        steps: u32,
    ) -> (u64, u16) {
        let mut place = 0;
        for _ in 0..steps {
            let entry =
                self.0[usize::from(orientation & 0x300) | (x >> 60 << 4 | y >> 60) as usize];
            (place, orientation) = (place << 8 | u64::from(entry as u8), entry);
            (x, y) = (x << LEVELS_PER_STEP, y << LEVELS_PER_STEP);
        }
        (place, orientation)
    }

    pub(crate) fn place(&self, cell: [u64; 2]) -> u128 {
        let (high, orientation) = self.walk(0, cell, 8);
        let (low, _) = self.walk(orientation, cell.map(|axis| axis << 32), 8);
        u128::from(high) << 64 | u128::from(low)
    }
}

/// `hilbert_2d`'s curve of `order`, transposed if bit 0 of `orientation` is set and turned half round
/// if bit 1 is.
fn hilbert(orientation: u32, x: u32, y: u32, order: u32) -> u32 {
    let flip = if orientation & 2 == 0 { 0 } else { (1 << order) - 1 };
    let (x, y) = if orientation & 1 == 0 { (x, y) } else { (y, x) };
    xy2h_discrete(x ^ flip, y ^ flip, order, Variant::Hilbert)
}

/// A cell's orientation is the one that visits its quarters as the next order of the curve does.
fn hilbert_step(orientation: u32, x: u32, y: u32) -> (u32, u32) {
    let quarters = [(0, 0), (0, 1), (1, 0)];
    let visits =
        quarters.map(|(i, j)| hilbert(orientation, 2 * x + i, 2 * y + j, LEVELS_PER_STEP + 1));
    let next =
        (0..4).find(|&next| quarters.map(|(i, j)| hilbert(next, i, j, 1)) == visits.map(|v| v & 3));
    (next.expect("the Hilbert curve has four orientations"), visits[0] >> 2)
}

fn z_step(_orientation: u32, x: u32, y: u32) -> (u32, u32) {
    let spread = |v: u32| (0..SIDE.ilog2()).map(|bit| (v >> bit & 1) << (2 * bit)).sum::<u32>();
    (0, spread(y) << 1 | spread(x))
}

#[test]
fn the_tables_agree_with_the_definitions() {
    let (mut x, mut y) = (0u64, u64::MAX);
    for _ in 0..2000 {
        let expected = hilbert_2d::u128::xy2h_discrete(x.into(), y.into(), 64, Variant::Hilbert);
        assert_eq!(Curve::Hilbert.table().place([x, y]), expected);
        let interleaved =
            (0..64).map(|bit| u128::from((x >> bit & 1) | (y >> bit & 1) << 1) << (2 * bit));
        assert_eq!(Curve::Z.table().place([x, y]), interleaved.sum());
        (x, y) = (y.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(1), x.rotate_left(17) ^ y);
    }
}
