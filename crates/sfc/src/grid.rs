//! The fixed grid under both curves.

const CELLS_PER_UNIT: f64 = (1u64 << 30) as f64;
const LINEAR_REACH: f64 = (1u64 << 31) as f64;
const LINEAR_CELLS: u64 = 1 << 61;
/// Zero lies a third of the way into its cell at every scale. On a border, it would put the
/// curve's longest jumps through the middle of every world map.
const ZERO: u64 = u64::MAX / 3;

#[inline]
pub(crate) fn has_position([x, y]: [f64; 2]) -> bool {
    !x.is_nan() && !y.is_nan()
}

/// The column or row of a number, which is not NaN.
#[inline]
pub(crate) fn cell(value: f64) -> u64 {
    if value.abs() < LINEAR_REACH {
        return ZERO.wrapping_add_signed((value * CELLS_PER_UNIT) as i64);
    }
    let cells = LINEAR_CELLS + ((value.abs().to_bits() - LINEAR_REACH.to_bits()) >> 2);
    if value > 0.0 { ZERO + cells } else { ZERO - cells }
}

/// The level of the largest cell of the curves' grid that holds one point and not the other, from 0 for
/// none to 64. Sorted items make the tightest groups if they are cut where this is high.
#[inline]
pub fn separation(a: [f64; 2], b: [f64; 2]) -> u32 {
    match (has_position(a), has_position(b)) {
        (true, true) => {
            u64::BITS - ((cell(a[0]) ^ cell(b[0])) | (cell(a[1]) ^ cell(b[1]))).leading_zeros()
        }
        (false, false) => 0,
        _ => u64::BITS,
    }
}

#[test]
fn cells_rise_with_the_value() {
    let positive =
        [1e-9, 1.0, 180.0, LINEAR_REACH - 1.0, LINEAR_REACH, 1e10, f64::MAX / 2.0, f64::INFINITY];
    let all = positive.iter().rev().map(|v| -v).chain([0.0]).chain(positive);
    assert!(all.map(cell).is_sorted_by(|a, b| a < b));
}
