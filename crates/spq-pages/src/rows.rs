//! Sets of rows within a row group.

use std::ops::Range;

use arrow_buffer::BooleanBuffer;
use parquet::arrow::arrow_reader::RowSelection;

/// A set of rows, kept as rising ranges that are not empty and do not touch.
#[derive(Debug, Clone, Default)]
pub struct Rows(Vec<Range<usize>>);

impl Rows {
    /// Adds rows that start no earlier than the last ones added.
    pub fn push(&mut self, rows: Range<usize>) {
        match self.0.last_mut() {
            Some(last) if last.end >= rows.start => last.end = last.end.max(rows.end),
            _ if rows.is_empty() => {}
            _ => self.0.push(rows),
        }
    }

    /// The number of rows.
    pub fn count(&self) -> usize {
        self.0.iter().map(Range::len).sum()
    }

    /// The ranges, in order.
    pub fn iter(&self) -> impl Iterator<Item = Range<usize>> {
        self.0.iter().cloned()
    }

    /// The rows inside `span`.
    pub fn within(&self, span: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let from = &self.0[self.0.partition_point(|rows| rows.end <= span.start)..];
        let inside = from.iter().take_while(move |rows| rows.start < span.end);
        inside.map(move |rows| rows.start.max(span.start)..rows.end.min(span.end))
    }

    /// Whether any row is inside `span`.
    pub fn touches(&self, span: Range<usize>) -> bool {
        self.within(span).next().is_some()
    }

    /// The rows that `other` has too.
    pub fn and(&self, other: &Rows) -> Rows {
        other.iter().flat_map(|span| self.within(span)).collect()
    }

    /// The rows that either set has.
    pub fn or(&self, other: &Rows) -> Rows {
        let mut all = [&self.0[..], &other.0].concat();
        all.sort_by_key(|rows| rows.start);
        all.into_iter().collect()
    }

    /// The rows whose bit is set, where `bits` has one for each of these rows.
    pub fn picked(&self, bits: &BooleanBuffer) -> Rows {
        let (mut picked, mut done) = (Rows::default(), 0);
        for rows in self.iter() {
            for (start, end) in bits.slice(done, rows.len()).set_slices() {
                picked.push(rows.start + start..rows.start + end);
            }
            done += rows.len();
        }
        picked
    }

    /// The rows at some `positions` in this set, where 0 is its first row.
    pub fn at(&self, positions: &Rows) -> Rows {
        let (mut picked, mut done) = (Rows::default(), 0);
        for rows in self.iter() {
            for own in positions.within(done..done + rows.len()) {
                picked.push(rows.start + own.start - done..rows.start + own.end - done);
            }
            done += rows.len();
        }
        picked
    }

    pub(crate) fn to_selection(&self) -> RowSelection {
        RowSelection::from_consecutive_ranges(self.iter(), self.0.last().map_or(0, |last| last.end))
    }
}

impl FromIterator<Range<usize>> for Rows {
    fn from_iter<I: IntoIterator<Item = Range<usize>>>(ranges: I) -> Rows {
        let mut rows = Rows::default();
        ranges.into_iter().for_each(|range| rows.push(range));
        rows
    }
}

impl From<Range<usize>> for Rows {
    fn from(rows: Range<usize>) -> Rows {
        Rows::from_iter([rows])
    }
}
