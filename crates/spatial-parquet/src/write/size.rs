//! How much some rows are, by the three measures that limit pages and row groups.

#[derive(Clone, Copy, Default)]
pub(super) struct Size {
    pub rows: usize,
    /// The vertices of the primary geometry. A null, or a geometry that is mostly structure, counts as some.
    pub weight: usize,
    /// An estimate of what all columns take as Arrow arrays.
    pub bytes: usize,
}

impl std::ops::Add for Size {
    type Output = Size;

    fn add(self, other: Size) -> Size {
        Size {
            rows: self.rows + other.rows,
            weight: self.weight + other.weight,
            bytes: self.bytes + other.bytes,
        }
    }
}

impl std::ops::AddAssign for Size {
    fn add_assign(&mut self, other: Size) {
        *self = *self + other;
    }
}

impl std::iter::Sum for Size {
    fn sum<I: Iterator<Item = Size>>(sizes: I) -> Size {
        sizes.fold(Size::default(), |total, size| total + size)
    }
}

impl Size {
    /// How many times it fills the measure of `max` that it comes nearest to: 1.0 is exactly full.
    pub(super) fn fill_ratio(self, max: Size) -> f64 {
        let shares = [(self.rows, max.rows), (self.weight, max.weight), (self.bytes, max.bytes)];
        shares.into_iter().map(|(used, max)| used as f64 / max as f64).fold(0.0, f64::max)
    }
}
