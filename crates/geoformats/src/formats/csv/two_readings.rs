//! Whether a column's cells can be read in each of two ways: under either decimal mark, or with day and
//! month in either order.

/// A cell to show in a message.
#[derive(Debug, Clone)]
pub(super) struct Example {
    /// Where its row starts in the text.
    pub start: u64,
    pub cell: String,
}

impl Example {
    /// An example is boxed because every piece has room for a dozen of them in each column, and most stay
    /// empty.
    pub(super) fn new(start: u64, cell: &str) -> Box<Example> {
        Box::new(Example { start, cell: cell.chars().take(40).collect() })
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct TwoReadings {
    /// For each way, the first cell that it cannot read.
    misfits: [Option<Box<Example>>; 2],
    /// The first cell to which the two ways give different values.
    first_doubt: Option<Box<Example>>,
}

pub(super) enum Verdict<'a> {
    /// This way reads all cells, and the other fails or gives the same values.
    Way(usize),
    Doubt(&'a Example),
    /// The cell at which the last way failed.
    Neither(&'a Example),
}

impl TwoReadings {
    pub(super) fn is_open(&self, way: usize) -> bool {
        self.misfits[way].is_none()
    }

    pub(super) fn see<T: PartialEq>(&mut self, readings: &[Option<T>; 2], start: u64, cell: &str) {
        for (misfit, _) in self.misfits.iter_mut().zip(readings).filter(|(_, read)| read.is_none())
        {
            misfit.get_or_insert_with(|| Example::new(start, cell));
        }
        if readings[0] != readings[1] {
            self.first_doubt.get_or_insert_with(|| Example::new(start, cell));
        }
    }

    /// Adds the cells of later rows.
    pub(super) fn add(&mut self, later: TwoReadings) {
        for (misfit, later) in self.misfits.iter_mut().zip(later.misfits) {
            *misfit = misfit.take().or(later);
        }
        self.first_doubt = self.first_doubt.take().or(later.first_doubt);
    }

    pub(super) fn verdict(&self) -> Verdict<'_> {
        match (&self.misfits, &self.first_doubt) {
            ([None, None], Some(example)) => Verdict::Doubt(example),
            ([None, _], _) => Verdict::Way(0),
            ([_, None], _) => Verdict::Way(1),
            ([Some(a), Some(b)], _) => Verdict::Neither(if a.start > b.start { a } else { b }),
        }
    }
}
