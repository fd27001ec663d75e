//! Neighbouring columns that are worked on together.

use std::ops::Range;

use arrow_array::ArrayRef;

/// A wide table's row groups grow to give each leaf this much. In a smaller chunk, a dictionary and what
/// the footer says of it start to count.
pub const CHUNK_BYTES: usize = 128 << 10;

/// Some rows of one strand, a slice at a time.
pub type Slices<'a, E> = Box<dyn Iterator<Item = Result<ArrayRef, E>> + Send + 'a>;

/// Neighbouring strands of some rows, which are not in memory yet.
pub struct Unloaded<'a, E> {
    /// How many they are.
    pub strands: usize,
    /// Whether it is one strand, which does not fit in memory even once it is encoded.
    pub is_large: bool,
    /// Gives each strand's rows.
    pub load: Box<dyn FnOnce() -> Result<Vec<Slices<'a, E>>, E> + Send + 'a>,
}

/// The positions of neighbours that together weigh at most `most`, unless one does alone.
pub fn bands(weights: impl IntoIterator<Item = f64>, most: f64) -> Vec<Range<usize>> {
    let (mut bands, mut last, mut filled) = (Vec::new(), 0..0, 0.0);
    for own in weights {
        if filled > 0.0 && filled + own > most {
            bands.push(last.clone());
            (last.start, filled) = (last.end, 0.0);
        }
        last.end += 1;
        filled += own;
    }
    bands.push(last);
    bands
}

#[test]
fn only_one_column_alone_outweighs_a_band() {
    assert_eq!(bands([9.0, 1.0, 2.0, 1.0, 0.0, 9.0, 3.0], 3.0), [0..1, 1..3, 3..5, 5..6, 6..7]);
}
