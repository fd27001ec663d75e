//! Cuts a list of columns or rows into groups that are worked on together.

use std::ops::Range;

/// The positions of neighbours whose `weights` add up to at most `max`. One that weighs more stands alone.
pub fn group_by_weight(weights: impl IntoIterator<Item = f64>, max: f64) -> Vec<Range<usize>> {
    let (mut groups, mut last, mut filled) = (Vec::new(), 0..0, 0.0);
    for weight in weights {
        if filled > 0.0 && filled + weight > max {
            groups.push(last.clone());
            (last.start, filled) = (last.end, 0.0);
        }
        last.end += 1;
        filled += weight;
    }
    groups.push(last);
    groups
}

#[test]
fn only_a_lone_item_outweighs_a_group() {
    let groups = group_by_weight([9.0, 1.0, 2.0, 1.0, 0.0, 9.0, 3.0], 3.0);
    assert_eq!(groups, [0..1, 1..3, 3..5, 5..6, 6..7]);
}
