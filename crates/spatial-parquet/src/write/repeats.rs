//! How many rows make up for the dictionaries that every row group repeats.

use arrow_array::ArrayRef;
use spq_columns::{Column, Distinct, Vocabulary, leaf_count, leaves};

use crate::Result;

/// The most that a dictionary may take where the values are not categories.
pub(super) const LARGE_DICTIONARY_BYTES: usize = 1 << 20;
/// A row group, once it is compressed, should be this many times its dictionaries.
const DICTIONARIES_A_GROUP: f64 = 12.0;
/// Columns with no dictionary are taken to shrink so many times.
const COMPRESSION: f64 = 8.0;

/// The rows that a row group should have, for the sake of each kind of dictionary.
#[derive(Clone, Copy)]
pub(super) struct Repeats {
    pub categories: usize,
    pub vocabularies: usize,
}

/// The values of one column's leaves, if they are watched.
pub(super) struct Watch(Vec<Vocabulary>);

impl Watch {
    pub(super) fn new(column: Option<&Column>) -> Watch {
        Watch(vec![Vocabulary::default(); column.map_or(0, |own| leaf_count(own.stored()))])
    }

    /// For the x and y of portable geometry.
    pub(super) fn of_coordinates() -> Watch {
        Watch(vec![Vocabulary::default(); 2])
    }

    /// How many are watched.
    pub(super) fn leaves(&self) -> usize {
        self.0.len()
    }

    /// Those of few enough values for a dictionary.
    pub(super) fn vocabularies(&self) -> impl Iterator<Item = Distinct> {
        self.0.iter().filter_map(|own| own.within(LARGE_DICTIONARY_BYTES))
    }

    pub(super) fn see(&mut self, array: &ArrayRef) -> Result<()> {
        if self.0.is_empty() { Ok(()) } else { self.see_leaves(leaves(array).into_iter()) }
    }

    pub(super) fn see_leaves(&mut self, arrays: impl Iterator<Item = ArrayRef>) -> Result<()> {
        Ok(arrays.zip(&mut self.0).try_for_each(|(leaf, own)| own.see(&leaf))?)
    }
}

impl Repeats {
    /// `columns` has each one with what it takes in `rows`. Shapes with copies are a vocabulary too, and
    /// want `for_shapes` rows.
    pub(super) fn of<'a>(
        columns: impl Iterator<Item = ((&'a Option<Column>, &'a Watch), &'a usize)>,
        rows: usize,
        for_shapes: usize,
    ) -> Repeats {
        let (mut categories, mut vocabularies, mut stored_row) = (0, 0, 0.0);
        for ((column, watch), &bytes) in columns {
            let kept = column.iter().flat_map(Column::kept_dictionaries).flatten();
            let all = (kept.inspect(|own| categories += own.bytes))
                .chain(watch.vocabularies().inspect(|own| vocabularies += own.bytes));
            let key_bytes = |own: Distinct| (own.entries.max(1) as f64).log2() / 8.0;
            let keys = all.map(key_bytes).reduce(|a, b| a + b);
            stored_row += keys.unwrap_or(bytes as f64 / rows.max(1) as f64 / COMPRESSION);
        }
        let rows_for = |bytes: usize| (bytes as f64 * DICTIONARIES_A_GROUP / stored_row) as usize;
        Repeats {
            categories: rows_for(categories),
            vocabularies: rows_for(vocabularies).max(for_shapes),
        }
    }
}
