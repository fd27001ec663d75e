use crate::Curve;
use crate::grid::{cell, has_position};

/// Something with a place on the map.
pub trait Locate: Sync {
    /// The point that stands for it, the same on every call. NaN in either axis means it has none.
    fn center(&self) -> [f64; 2];
}

/// A point, `[x, y]`.
impl Locate for [f64; 2] {
    #[inline]
    fn center(&self) -> [f64; 2] {
        *self
    }
}

/// A box, `[xmin, ymin, xmax, ymax]`. One whose minimum is above its maximum is empty.
impl Locate for [f64; 4] {
    #[inline]
    fn center(&self) -> [f64; 2] {
        let &[xmin, ymin, xmax, ymax] = self;
        // Halving first cannot overflow.
        let middle = |min: f64, max: f64| if min <= max { min / 2.0 + max / 2.0 } else { f64::NAN };
        [middle(xmin, xmax), middle(ymin, ymax)]
    }
}

/// An item's place in the order that [`order`](crate::order) gives. Items with no position have the
/// greatest key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    place: [u64; 2],
    /// Keeps equal points together among others in their cell.
    center_bits: [u64; 2],
}

impl Key {
    /// The key of `item` along `curve`.
    pub fn new(item: &impl Locate, curve: Curve) -> Key {
        let center = item.center();
        if !has_position(center) {
            return Key { place: [u64::MAX; 2], center_bits: [u64::MAX; 2] };
        }
        let place = curve.table().place(center.map(cell));
        Key { place: [(place >> 64) as u64, place as u64], center_bits: center.map(f64::to_bits) }
    }

    /// The position of the item's cell along the curve.
    pub fn place(&self) -> u128 {
        u128::from(self.place[0]) << 64 | u128::from(self.place[1])
    }
}

#[test]
fn separation_is_where_keys_first_differ() {
    use crate::grid::separation;

    let points = [[0.5, 0.5], [0.5, 0.500001], [-97.5, 35.4], [-97.6, 35.4], [1e12, -3.0]];
    for (a, b) in points.iter().flat_map(|a| points.iter().map(move |b| (a, b))) {
        let place = |point| Key::new(point, Curve::Hilbert).place();
        assert_eq!(separation(*a, *b), (128 - (place(a) ^ place(b)).leading_zeros()).div_ceil(2));
    }
    assert_eq!(separation([f64::NAN, 0.0], [0.0; 2]), 64);
}
