//! Pixels whose size is a power of two, so that each lies wholly in one pixel of every coarser grid.

use geoschema::Bbox;

/// From here on, every double is a whole number.
const ALL_WHOLE: f64 = (1u64 << 52) as f64;
/// Wild coordinates, such as -1.8e308, stop at this many pixels rather than become infinite.
const FARTHEST: f64 = 1e150;

/// A grid of square pixels with a corner at the origin.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Grid(i32);

impl Grid {
    /// The exponents of the pixel sizes that there are.
    pub const EXPONENTS: std::ops::RangeInclusive<i32> = -400..=400;

    /// How many times as large as the resolution a grid's pixel may be.
    pub const MAX_ENLARGEMENT: f64 = 1.5;

    /// The grid whose pixel is 2 to this power, or the nearest that there is.
    pub fn new(exponent: i32) -> Grid {
        Grid(exponent.clamp(*Grid::EXPONENTS.start(), *Grid::EXPONENTS.end()))
    }

    /// The grid for drawing at a resolution, which is above 0. Its pixel is from 0.75 to 1.5 times that.
    pub fn for_resolution(resolution: f64) -> Grid {
        Grid::within(resolution * Grid::MAX_ENLARGEMENT)
    }

    /// The coarsest grid whose pixel is no larger than `size`, which is above 0.
    pub fn within(size: f64) -> Grid {
        Grid::new((size.to_bits() >> 52 & 0x7ff) as i32 - 1023)
    }

    /// The power of two that its pixel is.
    pub fn exponent(self) -> i32 {
        self.0
    }

    /// The size of a pixel, in the data's units.
    pub fn pixel(self) -> f64 {
        f64::from_bits(((self.0 + 1023) as u64) << 52)
    }

    /// The pixels of a window's corners.
    pub fn window(self, window: Bbox) -> Bbox {
        let snapped = Bbox::from(window.to_array().map(|edge| floor(edge / self.pixel())));
        // A window across the antimeridian whose ends share a pixel holds every column.
        match window.xmin > window.xmax && snapped.xmin == snapped.xmax {
            true => Bbox { xmin: -FARTHEST, xmax: FARTHEST, ..snapped },
            false => snapped,
        }
    }
}

/// `f64::floor` is a library call on x86-64, and takes several times as long. NaN stays NaN.
#[inline]
pub(super) fn floor(value: f64) -> f64 {
    // Adding so large a number rounds to a whole one. With no branch or cast, a loop over this is vectorised.
    let shift = ALL_WHOLE.copysign(value);
    let nearest = value + shift - shift;
    let whole = nearest - if nearest > value { 1.0 } else { 0.0 };
    if value.abs() < ALL_WHOLE { whole } else { value.clamp(-FARTHEST, FARTHEST) }
}

#[test]
fn a_resolution_gets_the_nearest_power_of_two() {
    let pixels =
        [0.008, 1.3, 1.4, 300.0].map(|resolution| Grid::for_resolution(resolution).pixel());
    assert_eq!(pixels, [0.0078125, 1.0, 2.0, 256.0]);
    assert_eq!([-1.5, -1.0, -0.0, 0.7, f64::MIN].map(floor), [-2.0, -1.0, 0.0, 0.0, -FARTHEST]);
}
