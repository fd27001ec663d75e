/// An amount of rows.
#[derive(Clone, Copy, Default)]
pub(super) struct Size {
    pub rows: usize,
    pub weight: usize,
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

/// Adds each column's bytes to `totals`, which may start empty.
pub(super) fn add_each(totals: &mut Vec<usize>, bytes: &[usize]) {
    totals.resize(bytes.len(), 0);
    totals.iter_mut().zip(bytes).for_each(|(all, own)| *all += own);
}
