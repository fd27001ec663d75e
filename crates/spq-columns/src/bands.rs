//! Neighbouring columns that are worked on together.

use std::ops::Range;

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
